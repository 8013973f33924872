//! The pages that `--html` writes, as files and in a browser.

mod support;

use std::os::unix::fs::MetadataExt;

use support::{Ended, Scratch, project_file};

const HOSTILE: &str = "/<script>document.title='ran'</script><img/src=x>";

/// Each page's name and the titles of its figures.
fn pages(scratch: &Scratch) -> Vec<(String, &'static [&'static str])> {
    let shop = project_file("examples/shop").display().to_string();
    let twin = format!("{shop}/access.log.gz --config {shop}/nginx.conf");
    scratch.write("hostile.csv", format!("time,url,size\n1,{HOSTILE},5\n2,{HOSTILE},5\n3,/b,5\n3,/c,5\n"));
    let lifetimes = "ttl:1s,ttl:2s,ttl:5s,ttl:10s,ttl:1m,alex:0.05,alex:0.1,alex:0.2,alex:0.5,alex:1";
    let calls: [(String, &[&str]); 6] = [
        ("stats hostile.csv".into(), &["Popularity", "Working set", "&lt;script&gt;"]),
        (
            format!("replay {shop}/trace --size 32K..16M --policy lru,fifo,size,sieve,gdsf --consistency {lifetimes}"),
            &[
                "time by size",
                "answers by lifetime",
                "by Alex coefficient",
                "Speed against",
                "beside no cache",
                "by document size",
                "Misses by reason",
                "Room in use",
            ],
        ),
        (format!("replay {shop}/trace --size 4M --nodes 4 --cooperation icp --parent 8M"), &["The mesh and its flows"]),
        (
            format!("replay {twin} --set max_size=1m,4m --set proxy_cache_valid=1s,5s"),
            &["time by size", "time by lifetime"],
        ),
        (format!("validate {twin}"), &["Logged against simulated status", "logged and simulated"]),
        (format!("advise {twin} --max-stale 5%"), &["<ins>", ">today<", ">advised<", "Logged against", "by max_size"]),
    ];
    let write = |(place, (call, figures)): (usize, (String, _))| {
        scratch.ok(&format!("{call} --html {place}.html"));
        (format!("{place}.html"), figures)
    };
    calls.into_iter().enumerate().map(write).collect()
}

#[test]
fn each_page_has_its_figures_and_stays_under_a_megabyte() {
    let scratch = Scratch::new();
    for (name, figures) in pages(&scratch) {
        let page = scratch.read(&name);
        figures.iter().for_each(|figure| assert!(page.contains(figure), "{name} lacks {figure}"));
        assert!(page.len() < 1_000_000 && page.matches("<script").count() == 1 && !page.contains("NaN"), "{name}");
    }
    assert_eq!(scratch.read("1.html").matches("<tr>").count(), 501);
}

/// Sorts the last table by its second column, points at a mark, and writes what it then sees in the place of the page.
const INSPECTION: &str = r#"<script>addEventListener("load", () => {
    const table = [...document.querySelectorAll("table")].findLast(table => table.querySelector("td:nth-child(2)[data-key]"));
    const keys = () => [...table.tBodies[0].rows].map(row => +row.cells[1].dataset.key);
    const isSorted = sign => (table.rows[0].cells[1].click(), keys().every((key, row, all) => !row || sign * (key - all[row - 1]) >= 0));
    document.querySelector("svg [data-tip]").dispatchEvent(new MouseEvent("mousemove", { bubbles: true }));
    document.documentElement.textContent = "seen " + [
        isSorted(1) && isSorted(-1), /\d/.test(document.getElementById("tip").textContent), document.title != "ran",
        !performance.getEntriesByType("resource").length, document.documentElement.scrollWidth <= innerWidth,
        getComputedStyle(document.body).backgroundColor,
    ].join(" ");
})</script>"#;

#[test]
#[ignore = "needs chromium"]
fn in_a_browser_tables_sort_marks_tell_their_values_and_nothing_is_loaded() {
    let scratch = Scratch::new();
    let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                 --disable-component-update --disable-sync --virtual-time-budget=1000 --dump-dom";
    let looks = [
        ("--window-size=1200,900", "rgb(255, 255, 255)"),
        ("--window-size=500,900 --force-dark-mode", "rgb(20, 24, 29)"),
    ];
    for ((name, _), (look, paper)) in pages(&scratch).into_iter().zip(looks.into_iter().cycle()) {
        scratch.write(&name, scratch.read(&name) + INSPECTION);
        let mut chromium = std::process::Command::new("chromium");
        chromium
            .args(flags.split_whitespace().chain(look.split(' ')))
            .arg(format!("--user-data-dir={}", scratch.path("profile").display()));
        // Chromium does not start as root with its sandbox.
        chromium.args((scratch.path(&name).metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
        let seen = Ended::from(chromium.arg(scratch.path(&name)).output().unwrap()).stdout;
        assert!(seen.contains(&format!("seen true true true true true {paper}")), "{name}: {:.300}", seen);
    }
}
