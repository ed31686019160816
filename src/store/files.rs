//! Writing so that a folder holds one whole result whenever the process dies, and nothing already on disk is lost.
//!
//! A result is drafted in full under another name. Where the system can, the draft and the old folder then change
//! places in one step. Elsewhere (a mount point, the current folder, a folder with other files) renaming the draft to
//! `.committed` is the one step that decides, and the files then move in one by one. The old ones have all left before
//! the first new one comes, the file that marks a result leaves first and comes last, and whoever opens the folder next
//! finishes a move that was cut short.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::error::{Error, Result};

/// Unfinished files and folders start with this, and no reader counts them.
const UNFINISHED: &str = ".unfinished-";
/// A finished draft whose files are on their way in.
const COMMITTED: &str = ".committed";
/// Inside it: the names of a result's files, a line each and the marker last.
const NAMES: &str = ".names";
/// Inside it: where the old files go. Once they all have, it is renamed.
const LEAVING: &str = ".leaving";
const LEFT: &str = ".left";

/// Files by name, with the one that marks the result as whole last.
pub(crate) type Contents = Vec<(String, Vec<u8>)>;

/// The entries of a folder, sorted.
pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let listing = fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut entries: Vec<PathBuf> = listing.map_err(|cause| Error::unreadable(folder, cause))?;
    entries.sort();
    Ok(entries)
}

fn scratch_in(folder: &Path) -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(UNFINISHED);
    // Temporary folders are private by default; results should follow the user's umask.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o777));
    fs::create_dir_all(folder)?;
    builder.tempdir_in(folder)
}

/// Makes `folder` and proves that it takes files, so that a long job does not fail at its end.
pub(crate) fn prepare(folder: &Path) -> Result<()> {
    scratch_in(folder).map(drop).map_err(|cause| Error::unwritable(folder, cause))
}

/// Replaces these files in `folder` as one, and leaves its other files alone.
pub(crate) fn write_all(folder: &Path, files: &Contents) -> Result<()> {
    write_over(folder, files, Vec::new())
}

/// The same, where the `stale` files go too.
pub(crate) fn write_over(folder: &Path, files: &Contents, stale: Vec<String>) -> Result<()> {
    if let Some(path) = files.iter().map(|(name, _)| folder.join(name)).find(|path| path.is_dir()) {
        return Err(Error::file(&path, "is a folder, where a file is to be written; move it or choose another --out"));
    }
    let draft = Draft::new(folder)?;
    draft.write(files)?;
    draft.replace(&stale.into_iter().chain(files.iter().map(|(name, _)| name.clone())).collect::<Vec<_>>())
}

/// A folder's new files, which take the place of its old ones together.
pub(crate) struct Draft {
    draft: TempDir,
    target: PathBuf,
}

impl Draft {
    /// An existing target gets its draft inside, which is on its own file system even if it is a mount point.
    pub fn new(target: &Path) -> Result<Self> {
        let absolute = target.canonicalize().or_else(|_| std::path::absolute(target));
        let absolute = absolute.map_err(|cause| Error::unwritable(target, cause))?;
        let place = absolute.parent().filter(|_| !absolute.exists()).unwrap_or(&absolute);
        Self::within(place, &absolute)
    }

    /// A draft that is kept in `scratch`, which is on the target's file system.
    pub fn within(scratch: &Path, target: &Path) -> Result<Self> {
        let draft = scratch_in(scratch).map_err(|cause| Error::unwritable(target, cause))?;
        Ok(Self { draft, target: target.to_owned() })
    }

    pub fn path(&self) -> &Path {
        self.draft.path()
    }

    pub fn write(&self, files: &Contents) -> Result<()> {
        for (name, content) in files {
            let written = write_synced(&self.path().join(name), content);
            written.map_err(|cause| Error::unwritable(&self.target.join(name), cause))?;
        }
        Ok(())
    }

    /// Puts the draft in place of whatever the target has under `names`, of which the last marks a whole result.
    pub fn replace(self, names: &[String]) -> Result<()> {
        let unwritable = |cause| Error::unwritable(&self.target, cause);
        if !self.target.exists() && fs::rename(self.path(), &self.target).is_ok() {
            return Ok(());
        }
        let _lock = lock(&self.target);
        move_in(&self.target).map_err(unwritable)?;
        if self.is_whole_folder(names)? && self.change_places().map_err(unwritable)? {
            return Ok(());
        }
        let commit = || {
            write_synced(&self.path().join(NAMES), names.join("\n").as_bytes())?;
            fs::create_dir(self.path().join(LEAVING))?;
            fs::rename(self.path(), self.target.join(COMMITTED))?;
            move_in(&self.target)
        };
        commit().map_err(unwritable)
    }

    /// Whether the target holds nothing but `names`, and no shell would be left standing in the old folder.
    fn is_whole_folder(&self, names: &[String]) -> Result<bool> {
        let is_ours = |path: &PathBuf| path == self.path() || names.iter().any(|name| path.ends_with(name));
        let is_current = std::env::current_dir().is_ok_and(|current| current.starts_with(&self.target));
        Ok(!is_current && list(&self.target)?.iter().all(is_ours))
    }

    /// Exchanges the draft and the target in one step. Gives false, with nothing changed, where that cannot be done.
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    fn change_places(&self) -> io::Result<bool> {
        use std::os::unix::fs::MetadataExt;

        use rustix::fs::{CWD, RenameFlags, renameat_with};
        let (old, new) = (self.target.metadata()?, self.path().metadata()?);
        let has_same_owner = (old.uid(), old.gid()) == (new.uid(), new.gid());
        let Some(Ok(beside)) = self.target.parent().filter(|_| has_same_owner).map(scratch_in) else {
            return Ok(false);
        };
        let outside = beside.path().join("result");
        fs::set_permissions(self.path(), old.permissions())?;
        if fs::rename(self.path(), &outside).is_err() {
            return Ok(false);
        }
        match renameat_with(CWD, &outside, CWD, &self.target, RenameFlags::EXCHANGE) {
            Ok(()) => Ok(true),
            Err(_) => fs::rename(&outside, self.path()).map(|()| false),
        }
    }

    #[cfg(not(any(target_os = "linux", target_os = "macos")))]
    fn change_places(&self) -> io::Result<bool> {
        Ok(false)
    }
}

fn write_synced(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(content)?;
    file.sync_all()
}

/// Keeps other writers out of a folder until it is dropped, where the file system has locks.
fn lock(folder: &Path) -> Option<File> {
    File::open(folder).ok().filter(|folder| folder.lock().is_ok())
}

/// Completes the result whose writer died while its files were moving in, if there is one.
pub(crate) fn recover(folder: &Path) -> Result<()> {
    if !folder.join(COMMITTED).exists() {
        return Ok(());
    }
    let _lock = lock(folder);
    move_in(folder)
        .map_err(|cause| Error::unwritable(folder, format_args!("its last result is half moved in: {cause}")))
}

/// Moves a committed draft's files in. It can be repeated from any point.
fn move_in(folder: &Path) -> io::Result<()> {
    let committed = folder.join(COMMITTED);
    let absent_is_fine = |cause: io::Error| if cause.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(cause) };
    let names = fs::read_to_string(committed.join(NAMES)).or_else(|cause| absent_is_fine(cause).map(|()| "".into()))?;
    let names: Vec<&str> = names.lines().filter(|name| Path::new(name).file_name() == Some(name.as_ref())).collect();
    if committed.join(LEAVING).exists() {
        for name in names.iter().rev() {
            fs::rename(folder.join(name), committed.join(LEAVING).join(name)).or_else(absent_is_fine)?;
        }
        fs::rename(committed.join(LEAVING), committed.join(LEFT))?;
    }
    for name in &names {
        fs::rename(committed.join(name), folder.join(name)).or_else(absent_is_fine)?;
    }
    fs::remove_dir_all(committed).or_else(absent_is_fine)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every state that a death between two renames can leave, built by hand.
    #[test]
    fn a_move_that_was_cut_short_anywhere_is_finished_by_the_next_reader() {
        let names = ["weights", "periods", "summary"];
        for renames in 0..=7 {
            let scratch = tempfile::tempdir().unwrap();
            let (folder, committed) = (scratch.path(), scratch.path().join(COMMITTED));
            fs::create_dir_all(committed.join(LEAVING)).unwrap();
            fs::write(committed.join(NAMES), names.join("\n")).unwrap();
            fs::write(folder.join("notes"), "mine").unwrap();
            for name in names {
                fs::write(folder.join(name), "old").unwrap();
                fs::write(committed.join(name), "new").unwrap();
            }
            let out = names.iter().rev().map(|name| (folder.join(name), committed.join(LEAVING).join(name)));
            let into = names.iter().map(|name| (committed.join(name), folder.join(name)));
            let steps = out.chain([(committed.join(LEAVING), committed.join(LEFT))]).chain(into);
            steps.take(renames).for_each(|(from, to)| fs::rename(from, to).unwrap());

            recover(folder).unwrap();
            let contents: Vec<String> = list(folder).unwrap().iter().map(|p| fs::read_to_string(p).unwrap()).collect();
            assert_eq!(contents, ["mine", "new", "new", "new"], "after {renames} renames");
        }
    }
}
