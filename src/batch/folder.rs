//! The folder of a batch, which the same command can resume and several shards can share.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::store::files::{self, Contents, Draft};

/// Marks a job as failed, whatever an earlier attempt left in its folder.
pub(super) const FAILURE_FILE: &str = "failure.json";
const FAILURE_TEXT: &str = "error.txt";

#[derive(Debug, Clone, Copy)]
pub(crate) struct BatchFolder<'a>(pub &'a Path);

impl BatchFolder<'_> {
    pub(super) fn job(self, name: &str) -> PathBuf {
        self.0.join("runs").join(name)
    }

    fn work(self) -> PathBuf {
        self.0.join(".work")
    }

    /// Holds a lock until it is dropped. On a file system without locks, the renames alone keep results whole.
    pub fn lock(self, name: &str) -> Result<File> {
        let path = self.work().join(format!("{name}.lock"));
        let file = fs::create_dir_all(self.work()).and_then(|()| File::create(&path));
        let file = file.map_err(|cause| Error::unwritable(&path, cause))?;
        let _ = file.lock();
        Ok(file)
    }

    /// Puts a job's result in place of whatever its folder holds. The caller has the job's lock.
    pub(super) fn store(self, name: &str, contents: &Contents) -> Result<()> {
        let (folder, scratch) = (self.job(name), self.work().join(name));
        // Whatever a killed attempt drafted is of no more use.
        let _ = fs::remove_dir_all(&scratch);
        let draft = Draft::within(&scratch, &folder)?;
        draft.write(contents)?;
        let old = files::list(&folder).unwrap_or_default();
        let old = old.iter().filter_map(|path| path.file_name()?.to_str()).filter(|name| !name.starts_with('.'));
        let stale = old.filter(|old| contents.iter().all(|(name, _)| name != old));
        draft.replace(
            &stale.chain(contents.iter().map(|(name, _)| name.as_str())).map(String::from).collect::<Vec<_>>(),
        )?;
        let _ = fs::remove_dir(&scratch);
        Ok(())
    }

    pub(super) fn record_failure(self, name: &str, script: &str, swept: &Value, error: &Error) -> Result<()> {
        let failure = json!({ "format_version": 1, "script": script, "swept": swept, "error": error.to_string() });
        let contents = vec![
            (FAILURE_TEXT.into(), format!("{error}\n").into()),
            (FAILURE_FILE.into(), format!("{failure:#}\n").into()),
        ];
        files::write_all(&self.job(name), &contents)
    }

    pub(super) fn forget_failure(self, name: &str) {
        [FAILURE_FILE, FAILURE_TEXT].iter().for_each(|file| drop(fs::remove_file(self.job(name).join(file))));
    }
}
