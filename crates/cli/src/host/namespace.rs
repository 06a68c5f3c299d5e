//! Network namespaces, which the keeper enters, and the command's own resolver.

use std::fs::{self, File};
use std::io;
use std::net::IpAddr;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::sched::{CloneFlags, setns, unshare};
use rustix::mount::{self, MountPropagationFlags, UnmountFlags};
use rustix::process::{self, DumpableBehavior};

/// Where `ip netns` keeps the named namespaces.
const NAMES: &str = "/run/netns";

/// Enters a new network namespace, by way of a new user namespace if there is no right to make one directly.
pub(super) fn enter_new() -> Result<(), String> {
    let group = process::getegid().as_raw();
    if unshare(CloneFlags::CLONE_NEWNET).is_err() {
        enter_as_user().map_err(|error| {
            format!(
                "cannot make a network namespace for the command: {error}. Without root that takes user namespaces, \
                 which this host does not allow: see the sysctls user.max_user_namespaces, \
                 kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns, or the container's \
                 seccomp profile. Run ferrue as root, or use --ping, which needs no privilege"
            )
        })?;
    }
    // A new namespace lets nobody open the sockets that `ping` uses where it has no privilege of its own.
    let _ = fs::write("/proc/sys/net/ipv4/ping_group_range", format!("{group} {group}"));
    Ok(())
}

/// The user keeps their own identity there, so the command has no more rights than it would have outside.
fn enter_as_user() -> io::Result<()> {
    let user = process::geteuid().as_raw();
    let group = process::getegid().as_raw();
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
    // The /proc files of a program with file capabilities belong to root. Those capabilities are gone now.
    process::set_dumpable_behavior(DumpableBehavior::Dumpable)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("{user} {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("{group} {group} 1"))?;
    // AppArmor may allow the namespace, and deny every right in it. This tells the two apart.
    Ok(unshare(CloneFlags::CLONE_NEWNET)?)
}

/// A namespace as `ip netns` knows it. If it had to be made, dropping this removes its name.
pub(super) struct NamedNamespace {
    made: Option<PathBuf>,
}

impl NamedNamespace {
    pub fn enter(name: &str) -> Result<Self, String> {
        let path = Path::new(NAMES).join(name);
        let mut namespace = Self { made: None };
        let entered = match File::open(&path) {
            Ok(file) => setns(file, CloneFlags::CLONE_NEWNET).map_err(io::Error::from),
            Err(error) if error.kind() == io::ErrorKind::NotFound => namespace.make(&path),
            Err(error) => Err(error),
        };
        let Err(error) = entered else { return Ok(namespace) };
        let advice = if error.kind() == io::ErrorKind::PermissionDenied {
            ". --netns needs root. Without root, give a command after --, or use --ping".to_owned()
        } else if error.raw_os_error() == Some(Errno::EINVAL as i32) {
            format!(". {} is no namespace: remove it", path.display())
        } else {
            String::new()
        };
        Err(format!("cannot enter the network namespace {name}: {error}{advice}"))
    }

    fn make(&mut self, path: &Path) -> io::Result<()> {
        unshare(CloneFlags::CLONE_NEWNET)?;
        fs::create_dir_all(NAMES)?;
        // `ip netns add` makes the folder a shared mount if it is none yet, which would bury our mount under its own.
        let shared = MountPropagationFlags::SHARED | MountPropagationFlags::REC;
        if mount::mount_change(NAMES, shared).is_err() {
            mount::mount_bind_recursive(NAMES, NAMES)?;
            mount::mount_change(NAMES, shared)?;
        }
        File::create_new(path)?;
        self.made = Some(path.to_owned());
        Ok(mount::mount_bind("/proc/self/ns/net", path)?)
    }
}

impl Drop for NamedNamespace {
    fn drop(&mut self) {
        // Removing the file also detaches it in other mount namespaces. Both steps fail if the user was quicker.
        if let Some(path) = &self.made {
            let _ = mount::unmount(path, UnmountFlags::DETACH);
            let _ = fs::remove_file(path);
        }
    }
}

/// A file without a name, which only the keeper and the command see as /etc/resolv.conf.
#[derive(Default)]
pub(super) struct Resolver {
    file: Option<File>,
}

impl Resolver {
    fn mount() -> io::Result<File> {
        unshare(CloneFlags::CLONE_NEWNS)?;
        mount::mount_change("/", MountPropagationFlags::DOWNSTREAM | MountPropagationFlags::REC)?;
        let file = tempfile::NamedTempFile::new()?;
        file.as_file().set_permissions(fs::Permissions::from_mode(0o644))?;
        mount::mount_bind(file.path(), "/etc/resolv.conf")?;
        Ok(file.into_file())
    }

    pub fn set<'a>(&mut self, servers: impl Iterator<Item = &'a IpAddr>) -> io::Result<()> {
        let mut text = String::new();
        for line in servers.map(|server| format!("nameserver {server}\n")) {
            if !text.contains(&line) {
                text += &line;
            }
        }
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(Self::mount()?),
        };
        file.write_all_at(text.as_bytes(), 0)?;
        file.set_len(text.len() as u64)
    }
}
