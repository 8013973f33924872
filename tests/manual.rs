//! Runs every command that the README, the docs and `--help` show.

#[path = "robot/origin.rs"]
mod origin;
mod support;

use std::process::Command;

use support::{BINARY, Ended, Scratch, project_file};

/// These run the commands that build, install or need other programs.
const SCRIPTS: [&str; 3] = [".ci/run", "tests/cluster", "tests/package"];

/// The lines of a page's `sh` blocks, and the whole calls of cachecast in its text.
fn commands(page: &str) -> Vec<String> {
    let mut commands = Vec::new();
    for (place, part) in page.split("```").enumerate() {
        if let Some(block) = part.strip_prefix("sh\n").filter(|_| place % 2 == 1) {
            commands.extend(
                block.replace("\\\n", "").lines().map(|line| line.split(" #").next().unwrap().trim().to_owned()),
            );
        } else if place % 2 == 0 {
            assert!(!part.contains("\n\n    "), "an indented command would not be run: {part}");
            let is_whole_call =
                |span: &&str| span.starts_with("cachecast ") && span.contains(" --") && !span.contains("TRACE");
            commands
                .extend(part.split('`').skip(1).step_by(2).filter(is_whole_call).map(|span| span.replace('\n', " ")));
        }
    }
    commands
}

/// Runs `commands` in turn, in a folder with a log, a trace of it and its configuration. The site's origin is on loopback.
fn run(commands: &[String]) {
    let (scratch, origin) = (Scratch::new(), origin::Origin::new(|_| origin::stamped()));
    let (example, address) =
        (|name: &str| std::fs::read(project_file("examples/shop").join(name)).unwrap(), origin.address.to_string());
    for name in ["nginx.conf", "today.conf", "planned.conf"] {
        scratch.write(name, example("nginx.conf"));
    }
    scratch.write("access.log", example("stock.log.gz")).ok("collect access.log --host www.example.com --trace trace");
    let settings = format!("connect-to = ['www.example.com={address}']\nrate = 1000\ninclude = ['/img/\\d\\.']\n");
    scratch.write("trace/settings.toml", settings);
    std::os::unix::fs::symlink(project_file("examples"), scratch.path("examples")).unwrap();
    let path =
        format!("{}:{}", std::path::Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    for command in commands {
        let stand_ins = [
            ("/etc/nginx/", ""),
            ("/var/log/nginx/", ""),
            ("10.0.0.5:8080", &address),
            ("--keep 30d", "--keep 900y"),
            ("--warmup 1h", "--warmup 1s"),
        ];
        let line = stand_ins.iter().fold(command.clone(), |line, (shown, here)| line.replace(shown, here));
        let mut shell = Command::new("bash");
        shell.args(["-c", &line]).current_dir(scratch.path("")).env("PATH", &path).env("REQUESTS", "5000");
        let ended = Ended::from(shell.output().unwrap());
        assert_eq!(ended.code, Some(0), "{command}: {}", ended.stderr);
    }
}

#[test]
fn every_command_of_the_manual_is_run() {
    let docs = std::fs::read_dir(project_file("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs
        .filter(|path| path.extension().is_some_and(|kind| kind == "md"))
        .chain(["README.md", "ARCHITECTURE.md"].map(project_file));
    let scripts = SCRIPTS.map(|script| std::fs::read_to_string(project_file(script)).unwrap()).concat();
    let mut count = 0;
    for page in pages {
        let all = commands(&std::fs::read_to_string(&page).unwrap());
        let (own, others): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|line| line.starts_with("cachecast ") || line.starts_with("examples/"));
        for command in others {
            assert!(
                scripts.contains(command.trim_start_matches("sudo ")),
                "none of {SCRIPTS:?} runs `{command}` of {}",
                page.display()
            );
        }
        count += own.len();
        run(&own);
    }
    assert!(count > 25, "only {count} commands were found");
}

#[test]
fn every_help_ends_with_an_example_that_runs() {
    let scratch = Scratch::new();
    // An example that the terminal's width breaks in two cannot be pasted.
    let help = |command: &str| {
        let ended = Ended::from(scratch.command(&format!("{command} --help")).env("COLUMNS", "80").output().unwrap());
        assert_eq!(ended.code, Some(0), "{command}: {}", ended.stderr);
        ended.stdout
    };
    let all = help("");
    let listed = all.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name));
    let example = |name: &str| {
        let example = help(name).rsplit_once("Example:\n").map(|(_, example)| example.trim().to_owned());
        example
            .filter(|example| example.starts_with(&format!("cachecast {name}")) && !example.contains('\n'))
            .unwrap_or_else(|| panic!("{name} has no example of one line"))
    };
    let examples: Vec<_> = names.chain([""]).map(example).collect();
    assert_eq!(examples.len(), 12);
    run(&examples);
}
