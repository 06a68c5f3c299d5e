//! The naming conventions of TS 38.331 A.3.9 and A.4.3.6, which tell how a list is changed.

/// What a member does, with the name of the stored list that it changes.
#[derive(PartialEq)]
pub(crate) enum Role {
    /// It is stored under its own name.
    Field,
    /// A `ToReleaseList`, whose items are the identities to be removed.
    Release(String),
    /// A `ToAddModList`.
    AddMod(String),
    /// A `ListExt`, whose items add members to those of the list, one by one.
    Parallel(String),
}

impl Role {
    /// The role that the name of a member implies.
    pub(super) fn of(member: &str) -> Self {
        if !["ToAdd", "ToRelease", "ListExt"]
            .iter()
            .any(|mark| member.contains(mark))
        {
            return Self::Field;
        }
        // A `SizeExt` list holds more items of the same list. One list for the PDCCH is named `ToAdd` and not
        // `ToAddMod`.
        let name = without_release(member)
            .replace("SizeExt", "")
            .replace("PDCCH-ToRelease", "PDCCH-ToAdd");
        let list = name
            .replace("ListExt2", "List")
            .replace("ListExt", "List")
            .replace("ToRelease", "ToAddMod");
        if member.contains("ToRelease") {
            Self::Release(list)
        } else if name.contains("ListExt") {
            Self::Parallel(list)
        } else {
            Self::AddMod(list)
        }
    }
}

/// A name without a suffix such as `-r16` or `-v1700`.
pub(crate) fn without_release(name: &str) -> &str {
    let is_release = |suffix: &str| matches!(suffix.as_bytes(), [b'r', b'1', _] | [b'v', b'1', _, _, _]);
    name.rsplit_once('-')
        .filter(|(_, suffix)| is_release(suffix))
        .map_or(name, |(base, _)| base)
}
