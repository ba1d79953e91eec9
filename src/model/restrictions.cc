#include "nearfs/model/restrictions.h"

#include "nearfs/model/xattrs.h"

namespace nearfs {
namespace {

// To chown, -1 means "leave it", and so would leave a new file to an origin that is root.
bool MeansRoot(uint32_t id) { return id == 0 || id == UINT32_MAX; }

Status UnlessRootIs(bool needed) {
  if (needed) return Fail(EPERM, "root is squashed at this site");
  return {};
}

bool NeedsRoot(const wire::Mutation::Create& create, const Attributes* directory) {
  const bool inherits_root =
      directory != nullptr && (directory->mode & S_ISGID) != 0 && directory->gid == 0;
  const uint32_t mode = create.mode();
  return MeansRoot(create.uid()) || MeansRoot(create.gid()) || S_ISCHR(mode) || S_ISBLK(mode) ||
         (inherits_root && (mode & S_ISGID) != 0 && !S_ISDIR(mode));
}

bool NeedsRoot(const wire::Mutation::SetAttributes& set, const Attributes* file) {
  const bool of_root_user = file != nullptr && file->uid == 0;
  const bool of_root_group = file != nullptr && file->gid == 0;
  const bool stays_in_root_group = of_root_group && (!set.has_gid() || MeansRoot(set.gid()));
  if (set.has_uid() && MeansRoot(set.uid()) != of_root_user) return true;
  if (set.has_gid() && MeansRoot(set.gid()) && !of_root_group) return true;
  if (of_root_user) return set.has_mode() || (set.has_gid() && set.gid() != file->gid);
  return stays_in_root_group && (set.mode() & S_ISGID) != 0 && !file->is_directory();
}

}  // namespace

Status CheckWithoutRoot(const wire::Mutation& mutation, const Attributes* owned) {
  switch (mutation.kind_case()) {
    case wire::Mutation::kCreate:
      return UnlessRootIs(NeedsRoot(mutation.create(), owned));
    case wire::Mutation::kSetAttributes:
      return UnlessRootIs(NeedsRoot(mutation.set_attributes(), owned));
    case wire::Mutation::kSetXattr: {
      const XattrKind kind = KindOfXattr(mutation.set_xattr().xattr().name());
      const bool by_owner = owned == nullptr || owned->uid != 0;
      return UnlessRootIs(kind != XattrKind::kUser && !(by_owner && kind == XattrKind::kAcl));
    }
    case wire::Mutation::kLink:
    case wire::Mutation::kRemove:
    case wire::Mutation::kRename:
    case wire::Mutation::kWrite:
    case wire::Mutation::kPunch:
    case wire::Mutation::kAllocate:
      return {};
    default:
      return UnlessRootIs(true);
  }
}

Status CheckWrittenBack(const wire::Restrictions& restrictions, const wire::Mutation& mutation) {
  if (restrictions.read_only()) return Fail(EPERM, "this site is read-only");
  return restrictions.squash_root() ? CheckWithoutRoot(mutation, nullptr) : Status();
}

}  // namespace nearfs
