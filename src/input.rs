//! The `INPUT...` of a command.
