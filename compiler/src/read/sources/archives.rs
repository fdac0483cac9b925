//! Lists the members of zip and tar archives. Members are read in place, and never extracted under their names.

use std::collections::HashMap;
use std::io::{self, Read};

use tar::EntryType;
use zip::ZipArchive;

use super::extent::{Extent, ExtentReader};
use super::stored::Stored;
use crate::error::{Error, Result, printable};

pub(super) const TAR_BLOCK: usize = 512;
/// The position of the checksum in a tar header. These bytes count as spaces when the checksum is computed.
const TAR_CHECKSUM: std::ops::Range<usize> = 148..156;

pub(super) struct ArchiveMember {
    pub(super) name: String,
    /// Where the archive member's bytes are stored. `None` for a link, which has no content of its own.
    pub(super) stored: Option<Stored>,
}

pub(super) fn is_zip(head: &[u8]) -> bool {
    // The first member's header, or the directory of an archive that has none.
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

/// Returns whether a file's first bytes start a tar archive. The oldest tar format has no magic bytes, so its checksum
/// is tested.
pub(super) fn is_tar(head: &[u8]) -> bool {
    let Some(block) = head.get(..TAR_BLOCK).filter(|block| block.contains(&0)) else { return false };
    let byte = |at: usize| u32::from(if TAR_CHECKSUM.contains(&at) { b' ' } else { block[at] });
    let sum: u32 = (0..TAR_BLOCK).map(byte).sum();
    block[257..].starts_with(b"ustar") || tar::Header::from_byte_slice(block).cksum().is_ok_and(|found| found == sum)
}

pub(super) fn open_zip(extent: &Extent) -> Result<ZipArchive<ExtentReader>> {
    ZipArchive::new(extent.reader()).map_err(|error| damaged("zip", error))
}

fn damaged(kind: &str, error: impl std::fmt::Display) -> Error {
    let cause = printable(&error.to_string());
    Error::input(format!("the {kind} archive is truncated or damaged ({cause})")).help("copy or download it again")
}

pub(super) fn zip_members(mut archive: ZipArchive<ExtentReader>) -> Result<Vec<ArchiveMember>> {
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let shared = archive.clone();
        let entry = archive.by_index_raw(index).map_err(|error| damaged("zip", error))?;
        if entry.is_dir() {
            continue;
        }
        let stored = Stored::ZipMember { archive: shared, index, len: entry.size() };
        let name = normalize_name(&String::from_utf8_lossy(entry.name_raw()));
        members.push(ArchiveMember { name, stored: (!entry.is_symlink()).then_some(stored) });
    }
    Ok(members)
}

pub(super) fn tar_members(extent: &Extent) -> Result<Vec<ArchiveMember>> {
    list_tar(extent).map_err(|error| damaged("tar", error))
}

fn list_tar(extent: &Extent) -> io::Result<Vec<ArchiveMember>> {
    let mut archive = tar::Archive::new(extent.reader());
    // Archives that were joined have an end mark between them.
    archive.set_ignore_zeros(true);
    let mut members: Vec<ArchiveMember> = Vec::new();
    let mut by_name = HashMap::new();
    let mut end = 0;
    for entry in archive.entries_with_seek()? {
        let entry = entry?;
        let name = normalize_name(&String::from_utf8_lossy(&entry.path_bytes()));
        let content = extent.part(entry.raw_file_position(), entry.size())?;
        end = (entry.raw_file_position() + entry.size()).next_multiple_of(TAR_BLOCK as u64);
        let stored = match entry.header().entry_type() {
            EntryType::Regular | EntryType::Continuous if !name.ends_with('/') => Some(Stored::Extent(content)),
            EntryType::Link | EntryType::Symlink => None,
            EntryType::GNUSparse => return Err(io::Error::other(format!("{name} is a sparse file"))),
            _ => continue,
        };
        // As in unpacking, a member that was appended replaces the one of its name. A link to itself replaces nothing.
        match by_name.get(&name) {
            Some(&earlier) if stored.is_some() => members[earlier] = ArchiveMember { name, stored },
            Some(_) => {}
            None => {
                by_name.insert(name.clone(), members.len());
                members.push(ArchiveMember { name, stored });
            }
        }
    }
    // The `tar` crate accepts an archive that is truncated between two members, so check for the end mark.
    let mut end_mark = [0; TAR_BLOCK];
    let no_end_mark = |_| io::Error::other("it has no end mark");
    extent.part(end, TAR_BLOCK as u64).map_err(no_end_mark)?.reader().read_exact(&mut end_mark)?;
    Ok(members)
}

/// Makes an archive member's name relative, with forward slashes, so that joining it to the archive's path keeps that
/// path.
fn normalize_name(name: &str) -> String {
    let name = name.replace('\\', "/");
    name.trim_start_matches("./").trim_start_matches('/').to_owned()
}
