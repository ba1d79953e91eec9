#include "origin/limits.h"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <vector>

namespace nearfs::origin {
namespace {

// A seek past the largest size that a file system allows fails, which is the only way to learn it.
uint64_t LargestFile(const RealFile& root) {
  constexpr uint64_t kIfUnknown = 1024 * kGiB;
  const UniqueFd scratch(openat(root.fd(), ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, S_IRUSR));
  if (!scratch.valid()) return kIfUnknown;
  uint64_t largest = 0;
  for (uint64_t bit = uint64_t{1} << 62; bit != 0; bit >>= 1) {
    if (lseek(scratch.get(), static_cast<off_t>(largest | bit), SEEK_SET) >= 0) largest |= bit;
  }
  return largest;
}

}  // namespace

wire::Limits ProbeLimits(const RealFile& root) {
  wire::Limits limits;
  limits.set_file_bytes(LargestFile(root));
  limits.set_privileged(geteuid() == 0);
  const std::string path = root.proc_path();
  const auto supports = [&](const char* name) {
    return getxattr(path.c_str(), name, nullptr, 0) >= 0 || errno != EOPNOTSUPP;
  };
  limits.set_xattrs(supports("user.nearfs"));
  limits.set_acls(supports(std::string(kAccessAcl).c_str()));
  // Reading one hides a lack of privilege. Removing one that is not there does not.
  limits.set_privileged_xattrs(removexattr(path.c_str(), "trusted.nearfs.absent") < 0 &&
                               errno == ENODATA);
  limits.set_uid(geteuid());
  limits.add_gids(getegid());
  std::vector<gid_t> groups(std::max(getgroups(0, nullptr), 0));
  groups.resize(std::max(getgroups(static_cast<int>(groups.size()), groups.data()), 0));
  for (const gid_t group : groups) limits.add_gids(group);
  return limits;
}

}  // namespace nearfs::origin
