//! Tests across the Melda crates. This library only makes the Rust examples in the documentation run as tests.

// `file=NAME` on a code block is for the test of the shell examples.
#![allow(rustdoc::invalid_codeblock_attributes)]

/// Makes each page the documentation of an item, where `cargo test` finds its examples.
macro_rules! pages {
    ($($name:ident),* $(,)?) => {
        #[cfg(doctest)]
        #[doc = include_str!("../../README.md")]
        mod readme {}

        $(
            #[cfg(doctest)]
            #[doc = include_str!(concat!("../../docs/", stringify!($name), ".md"))]
            mod $name {}
        )*

        #[cfg(test)]
        const PAGES: &[&str] = &[$(concat!(stringify!($name), ".md")),*];
    };
}

pages![adapters, architecture, backup, benchmarks, command, format, guide, layers, merging, reliability, storage, sync];

#[cfg(test)]
mod tests {
    #[test]
    fn no_page_of_the_documentation_is_left_out() {
        let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs")).unwrap();
        let mut left_out: Vec<_> = files.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
        left_out.retain(|name| name.ends_with(".md") && !super::PAGES.contains(&name.as_str()));
        assert!(left_out.is_empty(), "add {left_out:?} to `pages!` in tests/src/lib.rs");
    }
}
