//! Keeps a second daemon from adding to the same state.

use std::fs::{File, TryLockError};
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::bail;

/// Lasts until it is dropped, or the process ends in any way.
#[derive(Debug)]
pub(crate) struct Claim {
    _locked: Option<File>,
}

/// Fails only if another process has it. Where no lock can be made, saving fails too, and says why.
pub(crate) fn claim(state_file: &Path) -> anyhow::Result<Claim> {
    let mut options = File::options();
    options.read(true).write(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW);
    let Ok(mut file) = options.open(state_file.with_added_extension("lock")) else {
        return Ok(Claim { _locked: None });
    };
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        let mut text = String::new();
        let _ = file.take(20).read_to_string(&mut text);
        let process =
            text.trim().parse().map(|id: u32| format!(" (process {id})")).unwrap_or_default();
        bail!(
            "another fluidmon{process} uses {}: stop it, or give this one its own `state_file`",
            state_file.display()
        );
    }
    // On a full disk the lock holds all the same.
    let _ = file.set_len(0).and_then(|()| writeln!(file, "{}", std::process::id()));
    Ok(Claim { _locked: Some(file) })
}
