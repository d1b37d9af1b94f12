//! Parsing URLs and configuration, which does no I/O and needs no feature.

use melda_config::{Config, StoreConfig};

#[test]
fn a_wrong_url_gets_the_cause_and_the_next_step() {
    for (url, expected) in [
        ("", "give a path"),
        ("boards\n", "line end"),
        ("file://boards", "three slashes"),
        ("file:///a?b", "unknown option \"b\""),
        ("file:///a%ff", "%25"),
        ("memory:a", "nothing may follow"),
        ("sqlite:", "a path must follow"),
        ("sqlite::memory:", "write memory:"),
        ("sqlite:a.db?journal_mode=wal", "did you mean \"journal\""),
        ("sqlite:a.db?journal=off", "wal or delete"),
        ("sqlite:a.db?timeout=0", "from 1 to 3600"),
        ("s3:team", "no bucket"),
        ("s3://localhost:9000/team", "?endpoint=URL"),
        ("s3://team?regoin=a", "did you mean \"region\""),
        ("s3://team?region=", "no value"),
        ("s3://team?region=a&region=b", "twice"),
        ("s3://team?profile=a&credentials=instance", "exclude each other"),
    ] {
        let error = url.parse::<StoreConfig>().unwrap_err().to_string();
        assert!(error.contains(expected), "{url}: {error}");
    }
}

#[test]
fn a_wrong_file_gets_its_position_and_the_next_step() {
    for (table, expected) in [
        ("url = 'a'\r\n  encypt = 1", "line 3, column 3: unknown key \"encypt\"; did you mean \"encrypt\"?"),
        ("url = 'a'\nencrypt = { keyfile = 'k' }", "did you mean \"key_file\""),
        ("url = 'a'\nencrypt = {}", "key_env"),
        ("url = 'a'\nencrypt = { key_env = [] }", "key_env"),
        ("url = 'a'\nencrypt = { key_env = 'K', key_file = 'k' }", "not both"),
        ("url = 'a'\ncompress = 23", "line 3, column 12: expected true, false"),
        ("url = 'a'\ncache = { max_bytes = 1 }", "`dir`"),
        ("url = 'a'\nrequire = 'all'", "belongs to a `mirror`"),
        ("url = 'a'\ncredentials = { access_key_id = 'a', secret_access_key = 'b' }", "s3://"),
        ("url = '@b'\ncache = 'c'", "takes no layers"),
        ("url = 'a'\nmirror = ['b', 'c']", "exclude each other"),
        ("url = 'a", "line 2"),
        ("", "needs `url` or `mirror`"),
        ("mirror = ['b']", "two or more"),
        ("mirror = ['b', 'c']\nrequire = 'frist'", "did you mean \"first\""),
        ("mirror = ['b', 'c']\nencrypt = { key_env = 'K' }", "on each side"),
        ("url = 'a'\n[store.b]", "did you mean \"stores\""),
    ] {
        let error = format!("[stores.a]\n{table}").parse::<Config>().unwrap_err().to_string();
        assert!(error.contains(expected) && error.lines().count() == 1, "{table}: {error}");
    }
}

#[test]
fn what_pasting_leaves_in_a_file_is_named() {
    for (toml, expected) in [
        ("```toml\n[stores]\na = 'b'\n```\n", "line 1, column 1: this is a Markdown code fence"),
        ("[stores]\na = 'b'\n~~~", "line 3, column 1: this is a Markdown code fence"),
        ("[stores]\na\u{a0}= 'b'", "line 2, column 2: this is a no-break space"),
        ("[stores]\na =\u{a0}'b'", "line 2, column 4: this is a no-break space"),
        ("[stores]\na = \"b\\\"\"\u{a0}", "line 2, column 10: this is a no-break space"),
        ("[stores]\n\u{a0}\na = 'b'", "line 2, column 1: this is a no-break space"),
        ("[stores]\n\u{200b}a = 'b'", "line 2, column 1: this is an invisible character (U+200B)"),
        ("[stores]\na = “b”", "line 2, column 5: TOML needs plain quotes"),
        ("[stores.a]\nulr = '“b\u{a0}```' # it’s\u{a0}mine", "did you mean \"url\""),
    ] {
        let error = toml.parse::<Config>().unwrap_err().to_string();
        assert!(error.contains(expected), "{toml:?}: {error}");
    }
}

#[test]
fn no_secret_is_shown_wherever_it_was_put() {
    let secret = "5ec2e7".repeat(10) + "abcd";
    for table in [
        "url = 's3://a'\ncredentials = { access_key_id = 'SECRET', secret_access_key = 'SECRET' }",
        "url = 's3://a'\ncredentials = { access_key_id = 'a', secret_access_key = SECRET }",
        "url = 's3://a'\ncredentials = 'a:SECRET'",
        "url = 's3://a:SECRET/b@team'",
        "url = 's3://a?secret_access_key=SECRET'",
        "url = 's3://a?credentials=SECRET'",
        "url = 's3://a?endpoint=https://a:SECRET@host.invalid'",
        "url = 'postgres://a:SECRET@host.invalid'",
        "url = 'a'\nencrypt = 'melda-key-SECRET'",
        "url = 'a'\nencrypt = { key = 'melda-key-SECRET' }",
        "url = 'a'\nencrypt = { key_env = 'melda-key-SECRET' }",
        "url = 'a'\nencrypt = { key_file = ['SECRET'] }",
    ] {
        let shown = format!("{:?}", format!("[stores.a]\n{}", table.replace("SECRET", &secret)).parse::<Config>());
        assert!(!shown.contains("5ec2e7"), "{shown}");
    }
}

#[test]
fn json_says_the_same_as_toml() {
    let json = r#"{"mirror": ["a", "./b", {"url": "sqlite:c", "compress": 9}], "require": "first"}"#;
    let toml = "mirror = ['@a', { url = './b' }, { url = 'sqlite:c', compress = 9 }]\nrequire = 'first'";
    assert_eq!(serde_json::from_str::<StoreConfig>(json).unwrap(), toml::from_str(toml).unwrap());
    assert_eq!(serde_json::from_str::<StoreConfig>(r#""memory:""#).unwrap(), "memory:".parse().unwrap());
    let error = serde_json::from_str::<StoreConfig>(r#"{"ulr": "a"}"#).unwrap_err();
    assert!(error.to_string().contains("did you mean \"url\""));
    assert!(serde_json::from_str::<StoreConfig>(r#"{"url": "a", "url": "b"}"#).is_err());
}

#[test]
fn any_text_parses_or_gets_one_line() {
    let pieces = "s3: sqlite: file: memory: // / ? & = % %0a %c3 é 🎼 @ : # ~ \n timeout region 9 C:".split(' ');
    let (pieces, mut rng) = (pieces.collect::<Vec<_>>(), fastrand::Rng::with_seed(1));
    for _ in 0..50_000 {
        let text: String = (0..rng.u8(..8)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
        if let Err(error) = text.parse::<StoreConfig>() {
            assert_eq!(error.to_string().lines().count(), 1, "{text:?}");
        }
    }
}
