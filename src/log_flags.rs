//! The flags that say how logs are read.

use std::path::PathBuf;

use cachecast_collector::{ColumnNames, DateOrder, Family, Options, Template};
use cachecast_formats::url;

use crate::{config, output};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading logs")]
pub(crate) struct LogFlags {
    /// Try only this kind of log
    #[arg(long, value_enum, default_value_t = LogFormat::Auto)]
    format: LogFormat,
    /// The site of a log that has only paths, such as www.example.com or https://www.example.com
    #[arg(long, value_name = "NAME", value_parser = url::site_prefix)]
    host: Option<String>,
    /// The cache that wrote the logs [default: each log's path, without its rotation suffix]
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    source: Option<String>,
    /// The cache's nginx.conf or squid.conf, which tells how its log is laid out and what its twin does
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// The configuration that the log was written under, if that is another
    #[arg(long, value_name = "FILE")]
    pub(crate) log_config: Option<PathBuf>,
    /// The log's layout: an NGINX log_format or a Squid logformat
    #[arg(long, value_name = "STRING", allow_hyphen_values = true)]
    log_format: Option<Template>,
    /// CSV columns or JSON keys with unusual names, as in time=ts,url=product+store
    #[arg(long, value_name = "LIST")]
    columns: Option<ColumnNames>,
    /// How to read a date such as 03/06/2024: dmy or mdy
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The zone of times that name none, such as +01:00 [default: UTC]
    #[arg(long, value_name = "OFFSET", allow_hyphen_values = true, value_parser = parse_zone)]
    timezone: Option<i64>,
    /// Fail, and take nothing, if more than 1% of a log's lines are skipped
    #[arg(long)]
    strict: bool,
}

fn parse_zone(text: &str) -> Result<i64, &'static str> {
    cachecast_formats::http::zone_offset_s(text).ok_or("expected an offset such as +01:00 or -0330")
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Auto,
    Squid,
    Nginx,
    Dec,
    Csv,
    Oracle,
}

impl LogFlags {
    pub(crate) fn options(&self, quiet: bool) -> anyhow::Result<Options> {
        let mut options = Options::default();
        options.family = match self.format {
            LogFormat::Auto => None,
            LogFormat::Squid => Some(Family::Squid),
            LogFormat::Nginx => Some(Family::Nginx),
            LogFormat::Dec => Some(Family::Dec),
            LogFormat::Csv => Some(Family::Csv),
            LogFormat::Oracle => Some(Family::Oracle),
        };
        (options.site, options.source) = (self.host.clone(), self.source.clone());
        (options.columns, options.date_order) = (self.columns.clone().unwrap_or_default(), self.date_order);
        (options.zone_s, options.strict) = (self.timezone.unwrap_or(0), self.strict);
        options.templates.extend(self.log_format.clone());
        if let Some(path) = self.log_config.as_ref().or(self.config.as_ref()) {
            let config = config::read(path)?;
            let (templates, unusable) = Template::all_in(&config);
            // Other sites' formats and absent includes matter only if they may have hidden this log's.
            if templates.is_empty() && !quiet {
                unusable.iter().for_each(|why| output::warn(why));
                config.unread_includes.iter().for_each(|(place, why)| output::warn(&format!("{place}: {why}")));
            }
            options.templates.extend(templates);
        }
        Ok(options)
    }
}
