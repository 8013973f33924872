//! What the parts of cachecast share: the request record, units, and the trace store.
//!
//! ```
//! use cachecast_formats::{Batch, Columns, Request, Requests, trace::Segment};
//!
//! let mut batch = Batch::default();
//! batch.push(&Request { start_us: 2_000_000, url: "http://shop.test/b", ..Request::default() });
//! batch.push(&Request { start_us: 1_000_000, url: "http://shop.test/a", ..Request::default() });
//!
//! let mut requests = Requests::default();
//! requests.add(Segment::encode(&[batch])?);
//! let mut urls = Vec::new();
//! requests.for_each(Columns::ALL, |request| urls.push(request.url.to_owned()))?;
//! assert_eq!(urls, ["http://shop.test/a", "http://shop.test/b"]);
//! # Ok::<(), cachecast_formats::TraceError>(())
//! ```

mod batch;
pub mod config;
mod error;
pub mod http;
mod request;
mod stream;
pub mod text;
mod text_column;
pub mod trace;
pub mod units;
pub mod url;

pub use batch::{Batch, Columns, Number, Text};
pub use error::TraceError;
pub use request::{Flags, MAX_SIZE_BYTES, MAX_TIME_US, Outcome, Request};
pub use stream::{BatchReader, Extent, Requests, Run};
