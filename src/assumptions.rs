//! The flags that set what all the simulations of a run assume, and how much of the machine they use.

use cachecast_formats::units::{parse_bytes, parse_duration_us, parse_percent};
use cachecast_replayer::{Filter, Link, Network, WorkloadOptions};

#[derive(clap::Args)]
#[command(next_help_heading = "Assumptions")]
pub(crate) struct AssumptionArgs {
    /// What may be cached: http, classic (also no ? and no cgi-bin) or all
    #[arg(long, default_value = "http")]
    filter: Filter,
    /// Replay this much of the trace before counting
    #[arg(long, value_name = "DURATION", default_value = "0", value_parser = parse_duration_us)]
    warmup: i64,
    /// Where fetch times come from: auto, probe, log, none, or LATENCY,BANDWIDTH such as 50ms,8Mbit/s
    #[arg(long, default_value = "auto")]
    network: Network,
    /// The link between a client and the cache
    #[arg(long, value_name = "LATENCY,BANDWIDTH", default_value = "1ms,1Gbit/s")]
    client_link: Link,
    /// Draw each fetch's time from the measured spread, not its middle, so that percentiles show it
    #[arg(long)]
    spread: bool,
    /// Replay only this share of the documents, such as 1%, and estimate the rest
    #[arg(long, value_name = "PERCENT", value_parser = parse_sample)]
    sample: Option<f64>,
    /// The seed of every random choice
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Threads to use [default: all cores]
    #[arg(long, value_name = "N", value_parser = parse_threads, help_heading = "Machine")]
    threads: Option<usize>,
    /// Stream the trace from its segments if its decoded requests would take more than this
    #[arg(long, value_name = "SIZE", default_value = "2G", value_parser = parse_bytes, help_heading = "Machine")]
    memory: u64,
}

fn parse_sample(text: &str) -> Result<f64, &'static str> {
    let share = if text.ends_with('%') { parse_percent(text).ok() } else { text.parse().ok() };
    share.filter(|share| (1e-5..=1.0).contains(share)).ok_or("expected a share from 0.001% to 100%, such as 1%")
}

fn parse_threads(text: &str) -> Result<usize, &'static str> {
    text.parse()
        .ok()
        .filter(|threads| (1..=1024).contains(threads))
        .ok_or("expected a number from 1 to 1024, such as 4")
}

impl AssumptionArgs {
    pub(crate) fn start_threads(&self) -> anyhow::Result<()> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0));
        Ok(pool.use_current_thread().build_global()?)
    }

    pub(crate) fn options(&self) -> WorkloadOptions {
        let mut options = WorkloadOptions::default();
        options.filter = self.filter;
        options.warmup_us = self.warmup;
        options.network = self.network;
        options.client_link = self.client_link;
        (options.spread, options.seed) = (self.spread, self.seed);
        options.sample = self.sample.filter(|&share| share < 1.0);
        options.memory_bytes = self.memory;
        options
    }
}
