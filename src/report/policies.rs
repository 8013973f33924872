//! `--policy list`

use std::ffi::OsString;

use cachecast_replayer::PolicyChoice;
use serde_json::json;

use super::table::table;
use crate::output;

/// Whether the call asks for the list, which like `--help` needs no input.
pub(crate) fn is_asked_for(call: &[OsString]) -> bool {
    call.windows(2).any(|pair| pair[0] == "--policy" && pair[1] == "list")
        || call.iter().any(|word| word == "--policy=list")
}

pub(crate) fn print(as_json: bool) -> anyhow::Result<()> {
    if as_json {
        let entry = |policy: PolicyChoice| {
            let parameters: Vec<_> =
                policy.parameters().map(|(default, about)| json!({ "default": default, "about": about })).collect();
            json!({ "name": policy.name(), "about": policy.about(), "parameters": parameters })
        };
        return output::print_json(&json!({ "policies": PolicyChoice::all().map(entry).collect::<Vec<_>>() }));
    }
    let rows = |policy: PolicyChoice| {
        let parameters =
            policy.parameters().map(|(default, about)| vec![format!("  :{default}"), format!("  {about}")]);
        [vec![policy.name().into(), policy.about().into()]].into_iter().chain(parameters).collect::<Vec<_>>()
    };
    let list = table::<&str>(&[], 2, PolicyChoice::all().flat_map(rows));
    output::print(&(list + "\nExample:\n  cachecast replay access.log --policy lru,gdsf,slru:segments=3"))
}
