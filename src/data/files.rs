//! Writing so that a failure, at any point, loses nothing that is already on disk.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, TempDir};

use crate::error::{Error, Result, bail};

/// Unfinished files and folders start with this, and no reader counts them.
const UNFINISHED: &str = ".unfinished-";

/// Makes `folder` and proves that it takes files, so that a long job does not fail at its end.
pub(crate) fn prepare(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)
        .and_then(|()| draft_in(folder))
        .map(drop)
        .map_err(|cause| Error::unwritable(folder, cause))
}

fn builder(mode: u32) -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(UNFINISHED);
    // Temporary files are private by default; results should follow the user's umask.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
    #[cfg(not(unix))]
    let _ = mode;
    builder
}

fn draft_in(folder: &Path) -> std::io::Result<NamedTempFile> {
    builder(0o666).tempfile_in(folder)
}

/// Writes every file in full under another name, and only then renames them, in order.
pub(crate) fn write_all(folder: &Path, files: &[(String, Vec<u8>)]) -> Result<()> {
    prepare(folder)?;
    let mut drafts = Vec::new();
    for (name, content) in files {
        let path = folder.join(name);
        if path.is_dir() {
            return Err(Error::file(
                &path,
                "is a folder, where a file is to be written; move it or choose another --out",
            ));
        }
        let draft = draft_in(folder).and_then(|mut draft| {
            draft.write_all(content)?;
            draft.as_file().sync_all()?;
            Ok(draft)
        });
        drafts.push((draft.map_err(|cause| Error::unwritable(&path, cause))?, path));
    }
    drafts.into_iter().try_for_each(|(draft, path)| {
        draft.persist(&path).map(drop).map_err(|cause| Error::unwritable(&path, cause.error))
    })
}

/// A folder that is filled under another name and then put in place whole.
pub(crate) struct DraftFolder {
    draft: TempDir,
    target: PathBuf,
}

impl DraftFolder {
    pub fn new(target: &Path) -> Result<Self> {
        let target = target
            .canonicalize()
            .or_else(|_| std::path::absolute(target))
            .map_err(|cause| Error::unwritable(target, cause))?;
        let Some(parent) = target.parent() else { bail!("{}: choose a folder below it", target.display()) };
        let draft = fs::create_dir_all(parent).and_then(|()| builder(0o777).tempdir_in(parent));
        Ok(Self { draft: draft.map_err(|cause| Error::unwritable(&target, cause))?, target })
    }

    /// A draft that is kept in `scratch`, on the same file system, rather than beside its target.
    pub fn within(scratch: &Path, target: &Path) -> Result<Self> {
        Ok(Self { target: target.to_owned(), ..Self::new(&scratch.join("draft"))? })
    }

    pub fn path(&self) -> &Path {
        self.draft.path()
    }

    /// Puts the folder in place of whatever is there.
    pub fn replace_all(self) -> Result<()> {
        let old = Self::new(self.path())?;
        if self.target.exists() {
            fs::rename(&self.target, old.path().join("old")).map_err(|cause| Error::unwritable(&self.target, cause))?;
        }
        fs::rename(self.path(), &self.target).map_err(|cause| {
            let _ = fs::rename(old.path().join("old"), &self.target);
            Error::unwritable(&self.target, cause)
        })
    }

    /// Moves the drafted files in, takes out what the target had under `names`, and leaves its other files alone.
    pub fn replace(self, names: &[String]) -> Result<()> {
        if !self.target.exists() {
            return self.replace_all();
        }
        let old = Self::new(&self.target)?;
        let mut moved = Vec::new();
        let steps = [(self.target.as_path(), old.path()), (self.path(), self.target.as_path())];
        for (from, to) in steps.iter().flat_map(|(from, to)| names.iter().map(|name| (from.join(name), to.join(name))))
        {
            match fs::rename(&from, &to) {
                Ok(()) => moved.push((from, to)),
                Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => {}
                Err(cause) => {
                    moved.iter().rev().for_each(|(from, to)| drop(fs::rename(to, from)));
                    return Err(Error::unwritable(&to, cause));
                }
            }
        }
        Ok(())
    }
}
