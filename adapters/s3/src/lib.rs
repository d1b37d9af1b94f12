//! A Melda store in an S3 bucket or any other object store.
