//! The flags that describe textbook caches, and every combination of their lists.

use cachecast_formats::units::{ROUND_S, SECOND_US, parse_bytes, parse_duration_us, show_count, spell_duration};
use cachecast_replayer::{Admission, CacheConfig, Capacity, Consistency, OnExpiry, PolicyChoice, Summary};

use crate::output::WrongCall;
use crate::sizes::Sizes;

/// Far more than anyone reads or waits for.
pub(crate) const MOST_RESULTS: usize = 100_000;

#[derive(clap::Args)]
#[command(next_help_heading = "Caches (every combination of the lists is one result)")]
pub(crate) struct GridArgs {
    /// Sizes: 100M,1G, 10% of the distinct bytes, 5000items, inf, or 1M..16G to double [default: four that suit the trace]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    size: Vec<Sizes>,
    /// Replacement policies, such as lru,sieve,slru:segments=3; `--policy list` describes all [default: lru]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    policy: Vec<PolicyChoice>,
    /// Lifetimes: none, ttl:1h, alex:0.2, invalidation, headers, swr:25m:180m [default: none]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    consistency: Vec<Consistency>,
    /// What happens to an expired copy: revalidate, refetch or evict
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "revalidate")]
    on_expiry: Vec<OnExpiry>,
    /// The lifetime under alex and headers of a document with no known Last-Modified
    #[arg(long, value_name = "DURATION", default_value = "0", value_parser = parse_duration_us)]
    default_ttl: i64,
    /// Store nothing larger
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_limit, default_value = "inf")]
    max_object: Vec<u64>,
    /// Store nothing smaller
    #[arg(long, value_name = "SIZE", default_value = "0", value_parser = parse_bytes)]
    min_object: u64,
    /// What is stored: always, nth:2 (on the second request), tinylfu
    #[arg(long, visible_alias = "admit", value_name = "LIST", value_delimiter = ',', default_value = "always")]
    admission: Vec<Admission>,
    /// Let a request wait for a fetch of its document that is under way
    #[arg(long)]
    collapse: bool,
}

pub(crate) fn parse_limit(text: &str) -> Result<u64, String> {
    if text == "inf" { Ok(u64::MAX) } else { parse_bytes(text) }
}

fn or_default<T: Clone + Default>(list: &[T]) -> Vec<T> {
    if list.is_empty() { vec![T::default()] } else { list.to_vec() }
}

/// Each of `configs` once for each of `values`.
fn vary<T: Clone>(
    configs: Vec<CacheConfig>,
    values: &[T],
    set: fn(&mut CacheConfig, T),
) -> Result<Vec<CacheConfig>, WrongCall> {
    if configs.len() * values.len() > MOST_RESULTS {
        let most = show_count(MOST_RESULTS as u64);
        return Err(WrongCall(format!("the lists make more than {most} combinations; shorten them, or split the run")));
    }
    let varied = |config: &CacheConfig, value: &T| {
        let mut config = config.clone();
        set(&mut config, value.clone());
        config
    };
    Ok(configs.iter().flat_map(|config| values.iter().map(move |value| varied(config, value))).collect())
}

/// Three round sizes below the trace's distinct bytes, and no bound.
fn fitting_sizes(summary: &Summary) -> Vec<Capacity> {
    let (total, unit): (u64, fn(u64) -> Capacity) = if summary.has_sizes {
        (summary.distinct_bytes, Capacity::Bytes)
    } else {
        (summary.documents, Capacity::Items)
    };
    let mut sizes: Vec<_> = [32, 8, 2].into_iter().map(|part| unit(1 << (total / part).max(1).ilog2())).collect();
    sizes.dedup();
    sizes.push(Capacity::Unbounded);
    sizes
}

/// No lifetime, two that the trace is long enough to show, and Alex if stamps are known.
fn fitting_lifetimes(summary: &Summary) -> Vec<Consistency> {
    let round_below = |part: i64| {
        let limit_s = (summary.last_us - summary.first_us) / SECOND_US / part;
        format!(
            "ttl:{}",
            spell_duration(SECOND_US * ROUND_S.iter().copied().rfind(|&round| round <= limit_s).unwrap_or(1))
        )
    };
    let mut rules = vec!["none".into(), round_below(3), round_below(24)];
    rules.dedup();
    // Before the trace is read, it may yet turn out to have stamps.
    rules.extend((summary.has_history || summary.requests == 0).then(|| "alex:0.2".into()));
    rules.iter().filter_map(|rule| rule.parse().ok()).collect()
}

impl GridArgs {
    /// Whether the sweep is left to cachecast.
    pub(crate) fn is_open(&self) -> bool {
        self.size.is_empty() && self.policy.is_empty() && self.consistency.is_empty()
    }

    /// A twin has directives in place of these flags, and must not seem to obey them.
    pub(crate) fn refuse_beside(&self, has_twin: bool) -> Result<(), WrongCall> {
        let is_plain = self.on_expiry == [OnExpiry::default()]
            && self.max_object == [u64::MAX]
            && self.admission == [Admission::Always];
        if has_twin && !(self.is_open() && is_plain && !self.collapse && self.min_object == 0) {
            let why = "--config makes a twin, which takes its directives with --set, as in --set max_size=1g,4g; \
                       for --size, --policy and --consistency give the file with --log-config";
            return Err(WrongCall(why.into()));
        }
        Ok(())
    }

    /// The caches to replay. `wants_one` keeps what the user left open to a single choice.
    /// Before the trace is read, a default `summary` gives caches that need what the final ones will.
    pub(crate) fn configs(&self, summary: &Summary, wants_one: bool) -> Result<Vec<CacheConfig>, WrongCall> {
        let sizes: Vec<Capacity> = match &self.size[..] {
            [] if wants_one => vec![Capacity::Unbounded],
            [] => fitting_sizes(summary),
            lists => {
                lists.iter().flat_map(|sizes| &sizes.0).map(|size| size.capacity(summary.distinct_bytes)).collect()
            }
        };
        let lifetimes =
            if self.is_open() && !wants_one { fitting_lifetimes(summary) } else { or_default(&self.consistency) };
        let mut base = CacheConfig::new(Capacity::Unbounded);
        (base.default_ttl_us, base.min_object_bytes, base.collapse) =
            (self.default_ttl, self.min_object, self.collapse);
        let configs = vary(vec![base], &sizes, |config, size| config.capacity = size)?;
        let configs = vary(configs, &or_default(&self.policy), |config, policy| config.policy = policy)?;
        let configs = vary(configs, &lifetimes, |config, rule| config.consistency = rule)?;
        let configs = vary(configs, &self.on_expiry, |config, action| config.on_expiry = action)?;
        let configs = vary(configs, &self.max_object, |config, bytes| config.max_object_bytes = bytes)?;
        vary(configs, &self.admission, |config, admission| config.admission = admission)
    }
}
