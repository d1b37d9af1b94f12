//! The JSON and patch readers. A patch has no effect, or the same one staged, committed and opened again.

#![no_main]

use melda::Json;
use melda_fuzz::{now, open, start};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok((patch, _)) = Json::from_bytes(input) else { return };
    assert_eq!(patch.to_string().parse::<Json>().unwrap(), patch);
    let (store, mut replica) = start();
    // The second time, it meets what it has staged itself.
    for _ in 0..2 {
        let before = replica.read_json().unwrap();
        assert!(replica.patch(&patch).is_ok() || replica.read_json().unwrap() == before);
    }
    let staged = replica.read_json().unwrap();
    now(replica.commit("")).unwrap();
    assert_eq!(open(&store).unwrap().read_json().unwrap(), staged);
    if replica.update(&patch).is_ok() {
        now(replica.commit("")).unwrap();
        assert_eq!(replica.read_json().unwrap(), patch);
    }
});
