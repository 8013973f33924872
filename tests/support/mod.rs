//! Runs the binary in a scratch folder.

#![allow(dead_code, reason = "each test file uses its own share of these")]

use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_cachecast");

/// A file of the repository.
pub(crate) fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub(crate) fn figure(value: &serde_json::Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

pub(crate) struct Scratch(tempfile::TempDir);

/// How a call ended.
#[derive(Debug)]
pub(crate) struct Ended {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl From<Output> for Ended {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).expect("the output is UTF-8");
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Scratch {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The binary with the blank-separated arguments of `call`, ready for more.
    pub(crate) fn command(&self, call: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(call.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    pub(crate) fn run(&self, call: &str) -> Ended {
        self.command(call).output().unwrap().into()
    }

    /// Runs a call that must succeed.
    pub(crate) fn ok(&self, call: &str) -> Ended {
        let ended = self.run(call);
        assert_eq!(ended.code, Some(0), "{call}: {ended:#?}");
        ended
    }

    /// Runs a call that must succeed, with `--json`.
    pub(crate) fn json(&self, call: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(&format!("{call} --json")).stdout).unwrap()
    }

    /// Runs a call that must end with `code` and an error that holds each of `words`.
    pub(crate) fn fails(&self, call: &str, code: i32, words: &[&str]) {
        let ended = self.run(call);
        assert_eq!(ended.code, Some(code), "{call}: {ended:#?}");
        assert!(words.iter().all(|word| ended.stderr.contains(word)), "{call}: wanted {words:?} in {ended:#?}");
    }
}
