#include "nearfs/model/acl.h"

#include <linux/posix_acl.h>

#include <array>

namespace nearfs {
namespace {

// After a version, each entry has a tag, permissions and an id, of 16, 16 and 32 bits. The first
// two are little-endian and fit in a byte.
constexpr size_t kAclHeaderBytes = 4;
constexpr size_t kAclEntryBytes = 8;
constexpr size_t kAclPermissionsAt = 2;

// Where the permissions for others, the group class and the owner are; zero if absent.
std::array<size_t, 3> MirroredBytes(std::string_view acl) {
  std::array<size_t, 3> places{};
  for (size_t at = kAclHeaderBytes; at + kAclEntryBytes <= acl.size(); at += kAclEntryBytes) {
    const char tag = acl[at];
    if (tag == ACL_OTHER) places[0] = at + kAclPermissionsAt;
    if (tag == ACL_MASK || (tag == ACL_GROUP_OBJ && places[1] == 0)) {
      places[1] = at + kAclPermissionsAt;
    }
    if (tag == ACL_USER_OBJ) places[2] = at + kAclPermissionsAt;
  }
  return places;
}

}  // namespace

uint32_t ModeOfAcl(std::string_view acl) {
  uint32_t mode = 0;
  for (int shift = 0; const size_t at : MirroredBytes(acl)) {
    if (at != 0) mode |= (acl[at] & S_IRWXO) << shift;
    shift += 3;
  }
  return mode;
}

bool IsExtendedAcl(std::string_view acl) {
  return acl.size() > kAclHeaderBytes + (3 * kAclEntryBytes);
}

std::string AclWithMode(std::string acl, uint32_t mode) {
  for (const size_t at : MirroredBytes(acl)) {
    if (at != 0) acl[at] = static_cast<char>(mode & S_IRWXO);
    mode >>= 3;
  }
  return acl;
}

void Resolve(wire::Mutation::Create& create, const Attributes& directory, const Xattrs& xattrs) {
  uint32_t mode = create.mode();
  if ((directory.mode & S_ISGID) != 0) {
    create.set_gid(directory.gid);
    if (S_ISDIR(mode)) mode |= S_ISGID;
  }
  const std::string* acl = FindXattr(xattrs, kDefaultAcl);
  const uint32_t denied = acl != nullptr ? ~ModeOfAcl(*acl) : create.umask();
  create.set_mode(S_ISLNK(mode) ? mode : mode & ~(denied & ACCESSPERMS));
  create.clear_umask();
}

Xattrs InheritedAcls(const Xattrs& xattrs, uint32_t mode) {
  Xattrs inherited;
  const std::string* acl = FindXattr(xattrs, kDefaultAcl);
  if (acl == nullptr || S_ISLNK(mode)) return inherited;
  if (IsExtendedAcl(*acl)) inherited.emplace_back(kAccessAcl, AclWithMode(*acl, mode));
  if (S_ISDIR(mode)) inherited.emplace_back(kDefaultAcl, *acl);
  return inherited;
}

}  // namespace nearfs
