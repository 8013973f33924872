//! What `enrich` and `probe` share: the flags that say whom they may contact and how, and the words for how it went.

use std::path::PathBuf;
use std::time::Duration;

use cachecast_formats::units::{counted, parse_duration_us, show_count, show_duration};
use cachecast_formats::url::site_prefix;
use cachecast_prober::{ConnectTo, Contact, Net, Pattern, Plan, Proxy, Rate, Settings, Tally};
use serde_json::Value;

use crate::output::{self, Format};

#[derive(clap::Args)]
pub(crate) struct ContactFlags {
    /// Requests a second to one server, at most
    #[arg(long, value_name = "N", default_value = "1", allow_negative_numbers = true)]
    rate: Rate,
    /// Allow a private or loopback network, such as 10.1.0.0/16 (repeatable)
    #[arg(long, value_name = "CIDR", value_delimiter = ',')]
    allow_net: Vec<Net>,
    /// Send a site's requests to its origin, past the cache in front of it (repeatable)
    #[arg(long, value_name = "HOST=ADDR:PORT")]
    connect_to: Vec<ConnectTo>,
    /// The site of URLs that are only paths, such as www.example.com or https://www.example.com
    #[arg(long, value_name = "NAME", value_parser = site_prefix)]
    #[allow(rustdoc::bare_urls, reason = "this is help text")]
    host: Option<String>,
    /// Ask only for URLs that match this regular expression (repeatable)
    #[arg(long, value_name = "REGEX")]
    include: Vec<Pattern>,
    /// Never ask for URLs that match this regular expression (repeatable)
    #[arg(long, value_name = "REGEX")]
    exclude: Vec<Pattern>,
    /// Your mail address or URL, sent in the User-Agent
    #[arg(long, value_name = "ADDRESS")]
    contact: Option<Contact>,
    /// Go through this proxy; HTTP_PROXY and its kin are ignored
    #[arg(long, value_name = "URL")]
    proxy: Option<Proxy>,
    /// Also trust the certificate authorities in this PEM file
    #[arg(long, value_name = "FILE")]
    ca_cert: Option<PathBuf>,
    /// Give up on a request after this long
    #[arg(long, value_name = "DURATION", default_value = "15s", value_parser = some_time)]
    timeout: Duration,
    /// Stop after this long, such as 4h, and leave the rest for the next run
    #[arg(long, value_name = "DURATION", value_parser = some_time)]
    budget: Option<Duration>,
    /// List what would be asked for and how long it would take; send nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// Print the summary even when the output is no terminal, as under cron
    #[arg(long, short)]
    pub(crate) verbose: bool,
}

pub(crate) fn some_time(text: &str) -> Result<Duration, String> {
    match parse_duration_us(text)? {
        ..=0 => Err("expected a duration above zero, such as 15s or 4h".into()),
        duration_us => Ok(Duration::from_micros(duration_us as u64)),
    }
}

impl ContactFlags {
    pub(crate) fn settings(&self) -> Settings {
        Settings {
            rate: self.rate,
            allow_nets: self.allow_net.clone(),
            connect_to: self.connect_to.clone(),
            site_prefix: self.host.clone(),
            include: self.include.clone(),
            exclude: self.exclude.clone(),
            proxy: self.proxy.clone(),
            ca_cert: self.ca_cert.clone(),
            contact: self.contact.clone(),
            timeout: self.timeout,
            budget: self.budget,
        }
    }
}

/// Runs `work` under a progress bar, and warns of the refusals that a flag would lift.
pub(crate) fn run_with_progress(
    doing: &'static str,
    work: impl FnOnce(&dyn Fn(u64, u64)) -> Result<Tally, cachecast_prober::Error>,
) -> anyhow::Result<Tally> {
    let bar = output::progress_bar(doing, 1);
    let tally = work(&|done, total| {
        bar.set_length(total);
        bar.set_position(done);
    });
    bar.finish_and_clear();
    Ok(tally.inspect(warn_of_hints)?)
}

fn warn_of_hints(tally: &Tally) {
    tally.hints().iter().for_each(|hint| output::warn(&hint.to_string()));
}

/// A line for each outcome, and one for each server that failed.
pub(crate) fn show_outcomes(tally: &Tally) -> String {
    let counts = tally.outcomes().iter().map(|(name, &count)| format!("{:>11}  {name}\n", show_count(count)));
    counts.chain(tally.troubles().iter().map(|(server, cause)| format!("{server} failed: {cause}\n"))).collect()
}

/// Prints a dry run; as JSON, added to the command's usual `fields`.
pub(crate) fn print_plan(plan: &Plan, mut fields: Value, format: Format) -> anyhow::Result<()> {
    warn_of_hints(&plan.tally);
    if format == Format::Json {
        fields["would_ask"] = plan.urls.as_slice().into();
        fields["estimated_s"] = plan.duration.as_secs_f64().into();
        return output::print_json(&fields);
    }
    for urls in plan.urls.chunks(1000) {
        output::print(&urls.join("\n"))?;
    }
    output::print(&format!(
        "Would send {} in {} or more, if robots.txt and the servers' addresses allow. Nothing was sent.\n{}",
        counted(plan.tally.pending(), "request"),
        show_duration(plan.duration.as_micros().try_into().unwrap_or(i64::MAX)),
        show_outcomes(&plan.tally),
    ))
}
