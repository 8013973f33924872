//! What the administrator allows. Each value is checked when it is read, and its error gives a right example.

use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use url::{Host, Url};

/// Whom the robot and the probe may contact, and how. The default is safe and polite.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The most requests a second to one server.
    pub rate: Rate,
    /// Non-public addresses that may be contacted.
    pub allow_nets: Vec<Net>,
    /// Sites whose requests go to another address.
    pub connect_to: Vec<ConnectTo>,
    /// What to put before a URL that is only a path, as `url::site_prefix` of the formats crate gives it.
    pub site_prefix: Option<String>,
    /// If there are any, a URL must match one.
    pub include: Vec<Pattern>,
    /// A URL must match none.
    pub exclude: Vec<Pattern>,
    /// The proxy for every site that `connect_to` does not name.
    pub proxy: Option<Proxy>,
    /// A PEM file of authorities to trust beside the system's.
    pub ca_cert: Option<PathBuf>,
    /// How a server's owner can reach the administrator.
    pub contact: Option<Contact>,
    /// The longest that one request may take.
    pub timeout: Duration,
    /// The longest that the run may take.
    pub budget: Option<Duration>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            rate: Rate { per_s: 1.0 },
            allow_nets: Vec::new(),
            connect_to: Vec::new(),
            site_prefix: None,
            include: Vec::new(),
            exclude: Vec::new(),
            proxy: None,
            ca_cert: None,
            contact: None,
            timeout: Duration::from_secs(15),
            budget: None,
        }
    }
}

impl Settings {
    /// The entry of `connect_to` for `url`, with its place. One that names the port goes first.
    pub(crate) fn route(&self, url: &Url) -> Option<(usize, &ConnectTo)> {
        let host = bare_host(url);
        let find = |port| self.connect_to.iter().enumerate().find(|(_, to)| to.site == host && to.site_port == port);
        find(url.port_or_known_default()).or_else(|| find(None))
    }
}

/// A URL's host without the final dot, which names the same machine.
pub(crate) fn bare_host(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_end_matches('.')
}

/// Requests a second.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub(crate) per_s: f64,
}

impl Rate {
    pub(crate) fn period(self) -> Duration {
        Duration::from_secs_f64(self.per_s.recip())
    }
}

impl FromStr for Rate {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let per_s = text.parse().ok().filter(|per_s| (0.01..=1e6).contains(per_s));
        per_s.map(|per_s| Self { per_s }).ok_or("expected requests a second from 0.01 to 1000000, such as 5 or 0.5")
    }
}

/// A range of addresses, or a single one.
#[derive(Clone, Copy, Debug)]
pub struct Net(pub(crate) IpNet);

impl FromStr for Net {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let net = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        net.map(Self).map_err(|_| "expected a network such as 10.1.0.0/16 or fd00::/8, or one address")
    }
}

/// `HOST[:PORT]=ADDR:PORT`: where a site's requests really go.
#[derive(Clone, Debug)]
pub struct ConnectTo {
    site: String,
    site_port: Option<u16>,
    pub(crate) host: Host,
    pub(crate) port: u16,
}

fn host_and_port(text: &str) -> Option<(Host, Option<u16>)> {
    match text.rsplit_once(':').filter(|(_, port)| !port.contains(']')) {
        Some((host, port)) => Some((Host::parse(host).ok()?, Some(port.parse().ok().filter(|&port| port > 0)?))),
        None => Some((Host::parse(text).ok()?, None)),
    }
}

impl FromStr for ConnectTo {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (site, origin) = text.split_once('=')?;
            let ((site, site_port), (host, port)) = (host_and_port(site)?, host_and_port(origin)?);
            Some(Self { site: site.to_string().trim_end_matches('.').into(), site_port, host, port: port? })
        };
        parse().ok_or("expected HOST=ADDR:PORT, such as www.example.com=10.0.0.5:8080")
    }
}

/// A regular expression that is looked for in a whole URL.
#[derive(Clone, Debug)]
pub struct Pattern(pub(crate) regex::Regex);

impl FromStr for Pattern {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let explain = |error| format!("expected a regular expression such as '/static/' or '\\.jpg$'\n{error}");
        regex::Regex::new(text).map(Self).map_err(explain)
    }
}

/// An HTTP proxy.
#[derive(Clone, Debug)]
pub struct Proxy(pub(crate) Url);

impl FromStr for Proxy {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(Self).ok_or("expected a URL such as http://proxy.example.com:3128")
    }
}

/// A mail address or URL for the User-Agent.
#[derive(Clone, Debug)]
pub struct Contact(pub(crate) String);

impl FromStr for Contact {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let fits_a_header = (1..=200).contains(&text.len()) && text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        fits_a_header
            .then(|| Self(text.into()))
            .ok_or("expected a mail address or URL in ASCII, such as ops@example.com")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_route_that_names_the_port_goes_before_one_that_does_not() {
        let connect_to = ["Shop.test=10.0.0.1:1", "shop.test:443=[::1]:2"].map(|text| text.parse().unwrap()).into();
        let settings = Settings { connect_to, ..Settings::default() };
        let port = |url| settings.route(&Url::parse(url).unwrap()).map(|(_, to)| to.port);
        assert_eq!(port("http://SHOP.test.:81/"), Some(1));
        assert_eq!(port("https://shop.test/"), Some(2));
        assert_eq!(port("http://www.shop.test/"), None);
    }

    #[test]
    fn malformed_values_are_refused() {
        for text in ["", "a", "a=b", "=b:1", "a=b:0", "a=:1", "a:x=b:1", "http://a=b:1"] {
            assert!(text.parse::<ConnectTo>().is_err(), "{text}");
        }
        for text in ["0", "-1", "NaN", "inf", "1e-300"] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
        assert!("a\r\nCookie: b".parse::<Contact>().is_err());
    }
}
