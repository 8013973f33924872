//! Which URLs may be asked for. Even a HEAD can act on a careless site, so doubt means no.

use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use regex::Regex;
use url::{Position, Url};

use crate::Settings;
use crate::outcome::Refusal;

/// Servers refuse longer request lines.
const LONGEST_URL_BYTES: usize = 8000;

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("a built-in pattern is valid")
}

static ACTION: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?x) logout | signout | unsubscribe | delete
        | (?: ^ | [^a-z] )
          (?: (?:log|sign)[-_\ +]?(?:out|off) | opt[-_]?out | unsub | remove | destroy | purge | trash | cancel | revoke
            | confirm | verify | approve | (?:de)?activate | reset | add[-_]?to[-_]?cart | checkout | wp-cron )
          (?: [^a-z] | $ )",
    )
});

static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?x) [?&;] [^=&;]*
          (?: token | secret | passw | signature | credential | session | sessid | api.?key | access.?key | nonce )
          [^=&;]* =
        | [?&;] (?: [^=&;]* [-_.] )?
          (?: sig | key | sid | o?auth | authorization | jwt | otp | pass | pwd | hmac | [cx]srf | ticket ) =
        | [?&;] (?: code | md5 ) =
        | /token[/=]
        | ey[-]?j [-\w]{8,} \. [-\w]{8,} \.",
    )
});

/// The name of a file such as `delete.png` or `reset.css`, which is no action.
static STATIC_FILE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^([^?;]*/)[^/?;]*\.(?:png|jpe?g|svg|webp|avif|ico|css|js|woff2?)(\?.*)?$"));

/// Text as a server might read it: decoded twice, in lower case, with `camelCase` split by a hyphen.
fn words(text: &str) -> String {
    let once = percent_decode_str(text).decode_utf8_lossy();
    let mut words = String::with_capacity(text.len());
    let mut after_lower = false;
    for c in percent_decode_str(&once).decode_utf8_lossy().chars() {
        if after_lower && c.is_ascii_uppercase() {
            words.push('-');
        }
        after_lower = c.is_ascii_lowercase();
        words.push(c.to_ascii_lowercase());
    }
    words
}

/// The URL to send for one from a log.
pub(crate) fn locate(logged: &str, settings: &Settings) -> Result<Url, Refusal> {
    if logged.len() > LONGEST_URL_BYTES {
        return Err(Refusal::NotHttp);
    }
    let parsed = match &settings.site_prefix {
        _ if !logged.starts_with('/') => Url::parse(logged),
        Some(prefix) => Url::parse(&format!("{prefix}{logged}")),
        None => return Err(Refusal::NoHost),
    };
    let mut url = parsed.map_err(|_| Refusal::NotHttp)?;
    url.set_fragment(None);
    Ok(url)
}

/// The rules that hold for every request, and that no flag lifts.
pub(crate) fn harmless(url: &Url) -> Result<(), Refusal> {
    if !matches!(url.scheme(), "http" | "https") {
        return Err(Refusal::NotHttp);
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err(Refusal::Credentials);
    }
    let target = &url[Position::BeforePath..Position::AfterQuery];
    if target.ends_with('?') {
        return Err(Refusal::QueryCut);
    }
    // A server that ignores case reads `loGout` as one word.
    for reading in [words(target), words(&target.to_ascii_lowercase())] {
        if TOKEN.is_match(&reading) {
            return Err(Refusal::Token);
        }
        if ACTION.is_match(&reading) && ACTION.is_match(&STATIC_FILE.replace(&reading, "$1$2")) {
            return Err(Refusal::Action);
        }
    }
    Ok(())
}

/// The rules for a document: harmless, and within the administrator's patterns.
pub(crate) fn wanted(url: &Url, settings: &Settings) -> Result<(), Refusal> {
    harmless(url)?;
    let matches = |pattern: &crate::Pattern| pattern.0.is_match(url.as_str());
    let is_included = settings.include.is_empty() || settings.include.iter().any(matches);
    if is_included && !settings.exclude.iter().any(matches) { Ok(()) } else { Err(Refusal::Excluded) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_all(paths: &str, expected: Result<(), Refusal>) {
        for path in paths.split_whitespace() {
            assert_eq!(harmless(&Url::parse(&format!("http://a.test{path}")).unwrap()), expected, "{path}");
        }
    }

    #[test]
    fn actions_are_known_however_spelled() {
        let paths = "/logout /Log-Out.php /loGout /%6cogout /%256cogout /u/removeUser /?do=delete /unsubscribe/a.png \
            /sign_out /a.css?action=purge /?add-to-cart=3 /logout;a.css";
        assert_all(paths, Err(Refusal::Action));
    }

    #[test]
    fn tokens_are_known_by_name_or_shape() {
        let paths = "/?token=1 /?a=1&access_token=1 /?X-Amz-Signature=1 /a;jsessionid=1 /?apiKey=1 /?sig=1 /?%6bey=1 \
            /?PHPSESSID=1 /d/eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.abc /a.png?Key-Pair-Id=1&Signature=2";
        assert_all(paths, Err(Refusal::Token));
    }

    #[test]
    fn ordinary_documents_pass() {
        let paths = "/ /api/item?id=7 /account/3 /img/delete.png /css/reset.css?v=2 /catalog-outlet /?author=me \
            /?keyword=monkey /presets /?q=token";
        assert_all(paths, Ok(()));
    }

    #[test]
    fn a_path_cannot_leave_its_site() {
        let settings = Settings { site_prefix: Some("http://a.test".into()), ..Settings::default() };
        for path in ["//b.test/", "/\\b.test/", "/@b.test/", "/../..//b.test"] {
            assert_eq!(locate(path, &settings).unwrap().host_str(), Some("a.test"), "{path}");
        }
        for junk in ["@b.test/", ".b.test/", "", "17", "http://"] {
            assert_eq!(locate(junk, &settings), Err(Refusal::NotHttp), "{junk}");
        }
    }
}
