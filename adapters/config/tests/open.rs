//! From a URL or a file to a working stack.

#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::Path;

use melda_adapter::text::Encoding;
use melda_adapter::{ErrorKind, Key, Prefix, Side};
use melda_config::{Opener, StoreConfig, open};
use melda_encrypt::SecretKey;
use melda_memory::Memory;
use melda_testkit::{S3Server, conformance};
use tempfile::tempdir;

fn key() -> Key {
    Key::new("doc/a").unwrap()
}

fn opener(dir: &Path, toml: &str) -> Opener {
    fs::write(dir.join("melda.toml"), toml).unwrap();
    Opener::new().with_config_file(dir.join("melda.toml"))
}

fn write_key(path: &Path) {
    fs::write(path, SecretKey::generate().unwrap().reveal()).unwrap();
}

#[tokio::test]
async fn opening_creates_nothing_and_create_makes_exactly_the_path_given() {
    const NAME: &str = "a #1 100% доска";
    for scheme in [
        "",
        "file:",
        "sqlite:",
        #[cfg(unix)]
        "file://",
        #[cfg(unix)]
        "sqlite://",
    ] {
        let dir = tempdir().unwrap();
        let url = format!("{scheme}{}", dir.path().join(NAME).display());
        let store = tokio::spawn(async move { open(&url).await }).await.unwrap().unwrap();
        assert_eq!(store.list(&Prefix::all()).await.unwrap_err().kind(), ErrorKind::NoStore);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
        store.create().await.unwrap();
        assert_eq!(dir.path().join(NAME).is_file(), scheme.starts_with("sqlite"));
        assert!(dir.path().join(NAME).exists());
    }
}

#[tokio::test]
async fn a_tilde_is_the_home_folder() {
    let boards = std::env::home_dir().unwrap().join("boards");
    assert_eq!(open("~/boards").await.unwrap().describe(), format!("zstd > folder {}", boards.display()));
    assert_eq!(open("sqlite:~/boards").await.unwrap().describe(), format!("zstd > sqlite {}", boards.display()));
}

#[tokio::test]
async fn a_mirror_of_a_folder_sqlite_and_an_encrypted_bucket_conforms() {
    let (dir, server) = (tempdir().unwrap(), S3Server::start().await.unwrap());
    write_key(&dir.path().join("key"));
    let (url, id, secret) = (server.url("team"), S3Server::ACCESS_KEY_ID, S3Server::SECRET_ACCESS_KEY);
    let toml = format!(
        "[stores]
        laptop = './boards'
        safe.mirror = ['laptop', 'sqlite:boards.db', 'cloud']
        [stores.cloud]
        url = '{url}'
        cache = 'cache'
        encrypt.key_file = 'key'
        credentials = {{ access_key_id = '{id}', secret_access_key = '{secret}' }}"
    );
    let opener = opener(dir.path(), &toml);
    let (cloud, safe) = (opener.open("@cloud").await.unwrap(), opener.open("@safe").await.unwrap());
    let stack = cloud.describe();
    let order = ["zstd", "encrypt", "cache", "s3://melda/team"].map(|layer| stack.find(layer).unwrap());
    assert!(order.is_sorted(), "{stack}");
    let sides: Vec<_> = Side::all(&safe).into_iter().map(|side| side.name).collect();
    assert_eq!(sides, ["laptop", &format!("sqlite {}", dir.path().join("boards.db").display()), "cloud"]);
    assert_eq!(server.counts().total(), 0);
    assert!(!format!("{opener:?} {safe:?}").contains(secret));
    conformance(safe).await;
    assert!(dir.path().join("boards").is_dir() && dir.path().join("cache").is_dir());
}

#[tokio::test]
async fn compression_can_be_turned_off_and_compressed_packs_still_read() {
    let dir = tempdir().unwrap();
    let opener = opener(dir.path(), "[stores]\non = 'a'\noff = { url = 'a', compress = false }");
    let (on, off) = (opener.open("@on").await.unwrap(), opener.open("@off").await.unwrap());
    on.create().await.unwrap();
    for (writer, is_plain) in [(&on, false), (&off, true)] {
        writer.write(&key(), vec![0; 1000].into()).await.unwrap();
        assert_eq!(fs::read(dir.path().join("a/doc/a")).unwrap().len() == 1000, is_plain);
        assert_eq!(off.read(&key()).await.unwrap().len(), 1000);
    }
}

#[tokio::test]
async fn several_keys_let_an_old_one_be_retired() {
    let dir = tempdir().unwrap();
    ["old.key", "new.key"].iter().for_each(|name| write_key(&dir.path().join(name)));
    let opener = opener(
        dir.path(),
        "[stores]
        old = { url = 'a', encrypt.key_file = 'old.key' }
        both = { url = 'a', encrypt.key_file = ['new.key', 'old.key'] }
        new = { url = 'a', encrypt.key_file = 'new.key' }",
    );
    let old = opener.open("@old").await.unwrap();
    old.create().await.unwrap();
    old.write(&key(), "a".into()).await.unwrap();
    assert!(opener.open("@new").await.unwrap().read(&key()).await.is_err());
    for layer in opener.encryption_layers(&"@both".parse().unwrap()).await.unwrap() {
        layer.rekey().await.unwrap();
    }
    assert_eq!(opener.open("@new").await.unwrap().read(&key()).await.unwrap(), "a");
}

#[tokio::test]
async fn files_saved_as_utf16_are_read() {
    let (dir, utf16) = (tempdir().unwrap(), Encoding::Utf16 { big_endian: false, bom: true });
    let opener = opener(dir.path(), "");
    let toml = "[stores.\"é\"]\r\nurl = 'memory:'\r\nencrypt.key_file = 'key'\r\n";
    fs::write(dir.path().join("melda.toml"), utf16.encode(toml)).unwrap();
    fs::write(dir.path().join("key"), utf16.encode(&(SecretKey::generate().unwrap().reveal() + "\r\n"))).unwrap();
    assert!(opener.open("@é").await.unwrap().describe().contains("encrypt"));
}

#[tokio::test]
async fn what_cannot_be_opened_gets_the_cause_and_the_next_step() {
    let dir = tempdir().unwrap();
    let chain: String = (0..100).map(|link| format!("link{link} = '@link{}'\n", link + 1)).collect();
    let toml = "[stores]
        laptop = 'a'
        typo.mirror = ['laptpo', 'memory:']
        outer.mirror = ['laptop', 'inner']
        inner.mirror = ['memory:', 'outer']
        twice.mirror = ['laptop', './a/']
        unset = { url = 'a', encrypt.key_env = 'MELDA_TEST_NEVER_SET' }
        absent = { url = 'a', encrypt.key_file = 'absent.key' }
        no-key = { url = 'a', encrypt.key_file = 'melda.toml' }\n";
    let opener = opener(dir.path(), &format!("{toml}{chain}"));
    for (store, expected) in [
        ("sqlite3:a.db", "did you mean \"sqlite\""),
        ("ftp://me:hunter2@host.invalid", "use one of file, memory, s3, sqlite"),
        ("@labtop", "did you mean \"laptop\""),
        ("@typo", "@typo: unknown store name \"laptpo\""),
        ("@outer", "contains itself (outer > inner > outer)"),
        ("@twice", "in the mirror twice"),
        ("@link0", "nested more than 16"),
        ("@unset", "MELDA_TEST_NEVER_SET is not set"),
        ("@absent", "absent.key: the file does not exist"),
        ("@no-key", "melda.toml: "),
    ] {
        let error = opener.open(store).await.unwrap_err().to_string();
        assert!(error.contains(expected) && !error.contains("hunter2"), "{store}: {error}");
    }
}

#[tokio::test]
async fn the_file_is_read_only_for_a_name() {
    let dir = tempdir().unwrap();
    let opener = Opener::new().with_config_file(dir.path().join("absent.toml"));
    assert!(opener.open("memory:").await.is_ok());
    assert!(opener.open("@a").await.unwrap_err().to_string().contains("absent.toml: the file does not exist"));
}

#[tokio::test]
async fn an_applications_scheme_gets_the_layers_and_is_its_openers_alone() {
    let dir = tempdir().unwrap();
    let mine = |url: String| async move {
        assert_eq!(url, "mine://a?b");
        Ok(Memory::new())
    };
    let opener = Opener::new().with_scheme("mine", mine);
    write_key(&dir.path().join("key"));
    let config: StoreConfig = serde_json::from_str(r#"{"url": "mine://a?b", "encrypt": {"key_file": "key"}}"#).unwrap();
    let store = opener.open_config(&config.relative_to(dir.path())).await.unwrap();
    assert!(store.describe().starts_with("zstd > encrypt"));
    assert!(opener.open("mien:").await.unwrap_err().message().contains("did you mean \"mine\""));
    assert!(open("mine://a?b").await.is_err());
    assert!(opener.with_scheme("s3", mine).open("memory:").await.unwrap_err().message().contains("built in"));
}
