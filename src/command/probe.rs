//! `cachecast probe`

use crate::output::Format;

#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args, _: Format) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}
