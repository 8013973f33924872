//! The flags that `enrich` and `probe` share: whom they may contact, and how.
