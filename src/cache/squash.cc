#include "cache/squash.h"

#include "nearfs/model/restrictions.h"

namespace nearfs::cache {
namespace {

// `wanted` is of S_IROTH, S_IWOTH and S_IXOTH. What nobody owns, it could open up for itself.
Status CheckNobodyMay(const Attributes& file, uint32_t wanted) {
  const uint32_t allowed = file.gid == kNobody ? file.mode >> 3 : file.mode;
  if (file.uid == kNobody || (allowed & wanted) == wanted) return {};
  return Fail(EACCES, "root is squashed at this site");
}

bool NobodyMayOwn(const Attributes& file, const wire::Mutation::SetAttributes& set) {
  const bool new_user = set.has_uid() && set.uid() != file.uid;
  const bool new_group = set.has_gid() && set.gid() != file.gid;
  if (file.uid != kNobody) return !new_user && !new_group && !set.has_mode();
  return !new_user && (!new_group || set.gid() == kNobody);
}

}  // namespace

Status CheckSquashedOpen(const Context& context, const Caller& caller, const Node& file,
                         const OpenMode& mode) {
  if (!context.folder.squashes_root() || caller.uid != 0) return {};
  return CheckNobodyMay(file.attributes, (mode.read ? S_IROTH : 0) | (mode.write ? S_IWOTH : 0));
}

Status CheckSquashedChange(const Context& context, const Caller& caller, const Node& file,
                           const wire::Mutation& mutation) {
  if (!context.folder.squashes_root() || !file.described) return {};
  NEARFS_TRY(CheckWithoutRoot(mutation, &file.attributes));
  if (caller.uid != 0) return {};
  if (!NobodyMayOwn(file.attributes, mutation.set_attributes())) {
    return Fail(EPERM, "root is squashed at this site");
  }
  return CheckNobodyMay(file.attributes, S_IWOTH);
}

Status Squash(Context& context, const Caller& caller, wire::Mutation& mutation) {
  if (!context.folder.squashes_root()) return {};
  if (mutation.has_create()) {
    wire::Mutation::Create& create = *mutation.mutable_create();
    if (create.uid() == 0) create.set_uid(kNobody);
    if (create.gid() == 0) create.set_gid(kNobody);
  }
  if (NameSet(mutation) == nullptr && NameRemoved(mutation) == nullptr) {
    const FileId file{mutation.set_attributes().file() | mutation.set_xattr().file()};
    return CheckSquashedChange(context, caller, *context.nodes.Lock(file), mutation);
  }
  for (const wire::Name* name : {NameSet(mutation), NameRemoved(mutation)}) {
    if (name == nullptr || caller.uid != 0) continue;
    const Nodes::Locked directory = context.nodes.Lock(FileId{name->directory()});
    if (directory->described) NEARFS_TRY(CheckNobodyMay(directory->attributes, S_IWOTH | S_IXOTH));
  }
  return CheckWithoutRoot(mutation, nullptr);
}

}  // namespace nearfs::cache
