//! The `cachecast` command.

mod assumptions;
mod cluster;
mod command;
mod config;
mod contact;
mod export;
mod grid;
mod input;
mod log_flags;
mod output;
mod page;
mod report;
mod scenario;
mod settings;
mod single;
mod sizes;
mod targets;
mod twin;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use output::{Format, WrongCall};

/// Tells what another cache configuration would do to your own traffic
#[derive(Parser)]
#[command(version, max_term_width = 110, after_help = "Example:\n  cachecast replay access.log")]
struct Call {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object instead of text
    #[arg(long, global = true, display_order = 900)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Collect(command::collect::Args),
    Enrich(command::enrich::Args),
    Probe(command::probe::Args),
    Stats(command::stats::Args),
    Replay(Box<command::replay::Args>),
    Validate(command::validate::Args),
    Explain(command::explain::Args),
    Advise(Box<command::advise::Args>),
    Export(command::export::Args),
    Generate(command::generate::Args),
    Prune(command::prune::Args),
    #[command(hide = true)]
    WriteManuals(command::manuals::Args),
}

fn run() -> anyhow::Result<()> {
    let words: Vec<_> = std::env::args_os().collect();
    if report::policies::is_asked_for(&words) {
        return report::policies::print(words.iter().any(|word| word == "--json"));
    }
    let call = Call::parse_from(settings::apply(&Call::command(), words)?);
    let format = if call.json { Format::Json } else { Format::Text };
    cluster::run(|ranks| match call.command {
        Command::Replay(args) => command::replay::run(*args, format, ranks),
        Command::Advise(args) => command::advise::run(*args, format, ranks),
        // The others have no work to share.
        _ if !ranks.is_first() => Ok(()),
        Command::Collect(args) => command::collect::run(args, format),
        Command::Enrich(args) => command::enrich::run(args, format),
        Command::Probe(args) => command::probe::run(args, format),
        Command::Stats(args) => command::stats::run(args, format),
        Command::Validate(args) => command::validate::run(args, format),
        Command::Explain(args) => command::explain::run(args, format),
        Command::Export(args) => command::export::run(args, format),
        Command::Generate(args) => command::generate::run(args, format),
        Command::Prune(args) => command::prune::run(args, format),
        Command::WriteManuals(args) => command::manuals::run(args, Call::command()),
    })
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::tell("error", &format!("{error:#}"));
            ExitCode::from(if error.is::<WrongCall>() { 2 } else { 1 })
        }
    }
}
