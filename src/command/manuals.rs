//! Writes the man pages and shell completions that packages carry. It is no part of the promised interface.

use std::path::PathBuf;

use anyhow::Context;
use clap_complete::Shell;

#[derive(clap::Args)]
pub(crate) struct Args {
    folder: PathBuf,
}

pub(crate) fn run(args: Args, mut program: clap::Command) -> anyhow::Result<()> {
    let mut write = || {
        std::fs::create_dir_all(&args.folder)?;
        clap_mangen::generate_to(program.clone(), &args.folder)?;
        let completions = |shell| clap_complete::generate_to(shell, &mut program, "cachecast", &args.folder).map(drop);
        [Shell::Bash, Shell::Zsh, Shell::Fish].into_iter().try_for_each(completions)
    };
    write().with_context(|| format!("cannot write to {}", args.folder.display()))
}
