//! Layouts that come with well-known NGINX setups.

use std::sync::LazyLock;

use super::{Kind, Layout, Rows, Template};

const COMBINED: &str =
    r#"$remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent""#;

fn templates(layouts: impl IntoIterator<Item = String>) -> Vec<Template> {
    layouts.into_iter().filter_map(|layout| Template::nginx(&layout)).collect()
}

/// ingress-nginx of today, and of the releases before it had a canary's name or a request's id.
pub(super) fn ingress(line: &str, _: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    static TEMPLATES: LazyLock<Vec<Template>> = LazyLock::new(|| {
        let upstream = "$upstream_addr $upstream_response_length $upstream_response_time $upstream_status";
        let ends = [(" [$proxy_alternative_upstream_name]", " $req_id"), ("", " $req_id"), ("", "")];
        let layout = |start, (canary, id)| {
            format!("{start} {COMBINED} $request_length $request_time [$proxy_upstream_name]{canary} {upstream}{id}")
        };
        templates(
            ["$remote_addr - [$server_addr] -", "$remote_addr -"]
                .into_iter()
                .flat_map(|start| ends.map(|end| layout(start, end))),
        )
    });
    TEMPLATES.iter().find_map(|template| template.parse(line, rows))
}

/// lancache, whose first address is that of its own load balancer if there is a second.
pub(super) fn lancache(line: &str, _: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    static TEMPLATES: LazyLock<Vec<Template>> = LazyLock::new(|| {
        let end = r#""$upstream_cache_status" "$host" "$http_range""#;
        templates(
            ["$remote_addr / -", "$server_addr / $http_x_forwarded_for"]
                .map(|client| format!("[$cacheidentifier] {client} - {COMBINED} {end}")),
        )
    });
    TEMPLATES.iter().find_map(|template| template.parse(line, rows))
}

/// Combined with the site in front, as servers with many sites write it.
pub(super) fn virtual_host(line: &str, _: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    static TEMPLATES: LazyLock<Vec<Template>> = LazyLock::new(|| {
        templates(["", " $upstream_cache_status"].map(|end| format!("$host $remote_addr - {COMBINED}{end}")))
    });
    let client = line.split(' ').nth(1)?;
    client
        .parse::<std::net::IpAddr>()
        .ok()
        .and_then(|_| TEMPLATES.iter().find_map(|template| template.parse(line, rows)))
}
