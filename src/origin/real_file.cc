#include "origin/real_file.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <climits>
#include <memory>
#include <utility>

#include "nearfs/base/checksum.h"
#include "nearfs/model/acl.h"
#include "nearfs/model/protocol.h"

namespace nearfs::origin {
namespace {

Result<UniqueFd> OpenBeneath(int directory, const std::string& path) {
  const open_how how{.flags = O_PATH | O_NOFOLLOW | O_CLOEXEC,
                     .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS};
  UniqueFd fd(static_cast<int>(syscall(SYS_openat2, directory, path.c_str(), &how, sizeof how)));
  if (!fd.valid()) return FailErrno("open");
  return fd;
}

Timestamp FromStatx(const statx_timestamp& time) {
  return {.seconds = time.tv_sec, .nanos = time.tv_nsec};
}

}  // namespace

Result<RealFile> RealFile::OpenRoot(const std::string& path) {
  UniqueFd fd(open(path.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!fd.valid()) return FailErrno("open");
  return Adopt(std::move(fd));
}

Result<RealFile> RealFile::Adopt(UniqueFd fd) {
  RealFile file;
  file.fd_ = std::move(fd);
  NEARFS_TRY(file.Restat());
  return file;
}

Result<RealFile> RealFile::Below(const std::vector<std::string>& path) const {
  UniqueFd reached;
  std::string rest = ".";
  for (const std::string& name : path) {
    if (rest.size() + 1 + name.size() >= PATH_MAX) {
      NEARFS_ASSIGN(reached, OpenBeneath(reached.valid() ? reached.get() : fd(), rest));
      rest = ".";
    }
    rest.append("/").append(name);
  }
  NEARFS_ASSIGN(reached, OpenBeneath(reached.valid() ? reached.get() : fd(), rest));
  return Adopt(std::move(reached));
}

Result<int> RealFile::AsOwner(std::string_view action, const std::function<int()>& call) const {
  int returned = call();
  Status outcome = CheckCall(returned, action);
  if (!outcome && outcome.error().code == EACCES && MayLendPermissions()) {
    const uint32_t mode = attributes_.mode & kPermissionBits;
    NEARFS_TRY(CheckCall(chmod(proc_path().c_str(), mode | S_IRUSR | S_IWUSR), "chmod"));
    outcome = CheckCall(returned = call(), action);
    chmod(proc_path().c_str(), mode);
  }
  NEARFS_TRY(outcome);
  return returned;
}

Result<UniqueFd> RealFile::Open(int flags) const {
  const std::string path = proc_path();
  NEARFS_ASSIGN(const int fd, AsOwner("open", [&] {
                  const int opened = open(path.c_str(), flags | O_CLOEXEC | O_NOATIME);
                  return opened < 0 && errno == EPERM ? open(path.c_str(), flags | O_CLOEXEC)
                                                      : opened;
                }));
  return UniqueFd(fd);
}

bool RealFile::MayLendPermissions() const {
  constexpr uint32_t kBoth = S_IRUSR | S_IWUSR;
  return attributes_.uid != 0 && (attributes_.mode & kBoth) != kBoth &&
         attributes_.uid == geteuid();
}

Result<std::vector<std::string>> RealFile::ReadDirectory() const {
  NEARFS_ASSIGN(UniqueFd opened, Open(O_RDONLY | O_DIRECTORY));
  const std::unique_ptr<DIR, int (*)(DIR*)> stream(fdopendir(opened.get()), closedir);
  if (!stream) return FailErrno("list");
  opened.Release();
  std::vector<std::string> names;
  for (;;) {
    errno = 0;
    const dirent* entry = readdir(stream.get());  // NOLINT(concurrency-mt-unsafe): not shared.
    if (entry == nullptr) break;
    if (CheckName(entry->d_name)) names.emplace_back(entry->d_name);
  }
  if (errno != 0) return FailErrno("list");
  return names;
}

Result<std::string> RealFile::ReadLink() const {
  std::string target(PATH_MAX, '\0');
  const ssize_t length = readlinkat(fd(), "", target.data(), target.size());
  NEARFS_TRY(CheckCall(length, "readlink"));
  target.resize(length);
  return target;
}

Xattrs RealFile::ReadXattrs() const {
  const std::string path = proc_path();
  if (listxattr(path.c_str(), nullptr, 0) <= 0) return {};
  std::string names(XATTR_LIST_MAX, '\0');
  names.resize(std::max<ssize_t>(listxattr(path.c_str(), names.data(), names.size()), 0));
  std::string value(XATTR_SIZE_MAX, '\0');
  Xattrs xattrs;
  for (size_t at = 0; at < names.size(); at = names.find('\0', at) + 1) {
    const char* name = &names[at];
    if (KindOfXattr(name) == XattrKind::kUnshared) continue;
    const ssize_t size = getxattr(path.c_str(), name, value.data(), value.size());
    if (size < 0) continue;
    xattrs.emplace_back(name, value.substr(0, size));
    if (BytesOf(xattrs) > kMaxXattrBytes) xattrs.pop_back();
  }
  std::ranges::sort(xattrs);
  return xattrs;
}

Status RealFile::SetXattr(const wire::Mutation::SetXattr& change) const {
  const std::string path = proc_path();
  const wire::Xattr& xattr = change.xattr();
  if (KindOfXattr(xattr.name()) == XattrKind::kUnshared) return Fail(EOPNOTSUPP);
  const std::string value =
      xattr.name() == kAccessAcl ? AclWithMode(xattr.value(), attributes_.mode) : xattr.value();
  const Result<int> done = AsOwner("set an extended attribute", [&] {
    return change.remove()
               ? removexattr(path.c_str(), xattr.name().c_str())
               : setxattr(path.c_str(), xattr.name().c_str(), value.data(), value.size(), 0);
  });
  if (done || (change.remove() && done.error().code == ENODATA)) return {};
  return Fail(done.error());
}

Status RealFile::SetOwner(uint32_t uid, uint32_t gid) const {
  if (uid == attributes_.uid && gid == attributes_.gid) return {};
  return CheckCall(fchownat(fd(), "", uid, gid, AT_EMPTY_PATH), "chown");
}

Status RealFile::SetMode(uint32_t mode) const {
  mode &= kPermissionBits;
  if (S_ISLNK(attributes_.mode) || mode == (attributes_.mode & kPermissionBits)) return {};
  return CheckCall(chmod(proc_path().c_str(), mode), "chmod");
}

Status RealFile::SetTimes(std::optional<Timestamp> atime, std::optional<Timestamp> mtime) const {
  if (!atime && !mtime) return {};
  const auto convert = [](std::optional<Timestamp> time) {
    return time ? ToTimespec(*time) : timespec{.tv_nsec = UTIME_OMIT};
  };
  const std::array times = {convert(atime), convert(mtime)};
  return CheckCall(utimensat(fd(), "", times.data(), AT_EMPTY_PATH), "set times");
}

Status RealFile::Flush() const {
  if (!attributes_.is_regular() && !attributes_.is_directory()) return {};
  NEARFS_ASSIGN(const UniqueFd opened, Open(O_RDONLY));
  return CheckCall(fsync(opened.get()), "fsync");
}

Status RealFile::Restat() {
  struct statx info{};
  NEARFS_TRY(
      CheckCall(statx(fd(), "", AT_EMPTY_PATH, STATX_BASIC_STATS | STATX_BTIME, &info), "stat"));
  attributes_ = {.mode = info.stx_mode,
                 .uid = info.stx_uid,
                 .gid = info.stx_gid,
                 .nlink = info.stx_nlink,
                 .size = info.stx_size,
                 .sectors = info.stx_blocks,
                 .rdev = makedev(info.stx_rdev_major, info.stx_rdev_minor),
                 .atime = FromStatx(info.stx_atime),
                 .mtime = FromStatx(info.stx_mtime),
                 .ctime = FromStatx(info.stx_ctime)};
  device_ = makedev(info.stx_dev_major, info.stx_dev_minor);
  inode_ = info.stx_ino;
  const bool has_birth = (info.stx_mask & STATX_BTIME) != 0;
  birth_ns_ = has_birth ? (info.stx_btime.tv_sec * 1'000'000'000) + info.stx_btime.tv_nsec : 0;
  return {};
}

std::string RealFile::proc_path() const { return "/proc/self/fd/" + std::to_string(fd()); }

state::Identity RealFile::identity() const {
  state::Identity identity;
  identity.set_inode(inode_);
  identity.set_birth_ns(birth_ns_);
  identity.set_type(attributes_.type());
  return identity;
}

bool RealFile::Is(const state::Identity& identity) const {
  return identity.inode() == inode_ && identity.birth_ns() == birth_ns_ &&
         identity.type() == attributes_.type();
}

bool RealFile::IsSameAs(const RealFile& other) const {
  return device_ == other.device_ && inode_ == other.inode_;
}

uint64_t RealFile::fingerprint() const {
  const Attributes& a = attributes_;
  const uint64_t size = a.is_directory() ? 0 : a.size;  // CephFS gives that of all below it.
  const std::array<uint64_t, 4> fields = {size, static_cast<uint64_t>(a.ctime.seconds),
                                          a.ctime.nanos, inode_};
  return Checksum({reinterpret_cast<const char*>(fields.data()), sizeof fields});
}

bool IsAbsence(const Error& error) {
  return error.code == ENOENT || error.code == ENOTDIR || error.code == ELOOP;
}

}  // namespace nearfs::origin
