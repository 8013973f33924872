//! All of cachecast that touches the network: the nightly robot ([`enrich`]) and the [`probe`].
//!
//! Both send requests that an untrusted log dictates, so both go through the same layers:
//! `survey` and `screen` choose the URLs, `server` obeys robots.txt and backs off, `pace` spaces
//! the requests, and `transport` alone opens connections, to the addresses that `address` allows.
//!
//! ```
//! use cachecast_formats::trace::{Segment, TraceWriter};
//! use cachecast_formats::{Batch, Request};
//! use cachecast_prober::{Settings, plan_enrich};
//!
//! let mut batch = Batch::default();
//! for url in ["http://shop.test/", "http://shop.test/logout", "http://10.0.0.1/"] {
//!     batch.push(&Request { method: "GET", status: Some(200), url, ..Request::default() });
//! }
//! let folder = tempfile::tempdir()?;
//! let mut writer = TraceWriter::create(folder.path())?;
//! writer.stage(&Segment::encode(&[batch])?)?;
//! writer.commit(&mut writer.ledger()?)?;
//!
//! // A plan sends nothing, not even a DNS query.
//! let plan = plan_enrich(folder.path(), &Settings::default(), Default::default())?;
//! assert_eq!(plan.urls, ["http://shop.test/"]);
//! assert_eq!(plan.tally.refused(), 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod answer;
mod error;
mod outcome;
mod pace;
mod probe;
mod robot;
mod robots_txt;
mod screen;
mod server;
mod settings;
mod shift;
mod stopwatch;
mod survey;
mod tally;
mod transport;

pub use error::Error;
pub use probe::{Sampling, plan_probe, probe};
pub use robot::{Round, enrich, plan_enrich};
pub use settings::{ConnectTo, Contact, Net, Pattern, Proxy, Rate, Settings};
pub use survey::Plan;
pub use tally::{Hint, Tally};
