#include "origin/permits.h"

#include <algorithm>

#include "nearfs/model/restrictions.h"

namespace nearfs::origin {
namespace {

// Ends the walk up a loop, which direct renames can leave in the catalog.
constexpr int kMaxAncestors = 4096;

std::unexpected<Error> OnlyForRoot(int code = EACCES) {
  return Fail(code, "root is squashed at this site");
}

// `wanted` is of S_IROTH, S_IWOTH and S_IXOTH. An owner can give itself any permission.
bool OpenToNonRoot(const Attributes& file, uint32_t wanted) {
  return file.uid != 0 || (file.mode & wanted) == wanted ||
         (file.gid != 0 && (file.mode >> 3 & wanted) == wanted);
}

// A write by the origin would leave these bits on.
bool RunsAsRoot(const Attributes& file) {
  return file.is_regular() && ((file.uid == 0 && (file.mode & S_ISUID) != 0) ||
                               (file.gid == 0 && (file.mode & S_ISGID) != 0));
}

Status CheckWritableByNonRoot(const Attributes& file) {
  if (!OpenToNonRoot(file, S_IWOTH) || RunsAsRoot(file)) return OnlyForRoot();
  return {};
}

}  // namespace

Status Permits::CheckReach(PeerId peer, FileId file) {
  if (!RestrictionsOf(peer).squash_root()) return {};
  const Result<File> found = tree_.Locate(file);
  if (found && !IsReachable(*found)) return OnlyForRoot();
  return {};
}

Status Permits::CheckRead(PeerId peer, const File& file) {
  if (!RestrictionsOf(peer).squash_root()) return {};
  const Attributes& attributes = file.real.attributes();
  if (!OpenToNonRoot(attributes, attributes.is_directory() ? S_IXOTH : S_IROTH) ||
      !IsReachable(file)) {
    return OnlyForRoot();
  }
  return {};
}

Status Permits::CheckChange(PeerId peer, const state::Intent& intent) {
  const wire::Mutation& mutation = intent.mutation();
  if (RestrictionsOf(peer).read_only()) return Fail(EROFS, "this site is read-only");
  // A rename of a file onto itself has no mutation.
  if (!RestrictionsOf(peer).squash_root() || mutation.kind_case() == wire::Mutation::KIND_NOT_SET) {
    return {};
  }
  if (NameSet(mutation) != nullptr || NameRemoved(mutation) != nullptr) {
    return CheckNameChange(intent);
  }
  NEARFS_ASSIGN(const Attributes file, Look(FileId{intent.subject()}));
  NEARFS_TRY(CheckWithoutRoot(mutation, &file));
  const wire::Mutation::SetAttributes& set = mutation.set_attributes();
  const bool by_owner =
      mutation.has_set_attributes() && file.uid != 0 && !set.has_size() && !set.has_size_limit();
  return by_owner ? Status() : CheckWritableByNonRoot(file);
}

bool Permits::MayHoldXld(PeerId peer, const File& file) {
  if (RestrictionsOf(peer).read_only()) return false;
  const Attributes& attributes = file.real.attributes();
  return !RestrictionsOf(peer).squash_root() ||
         (attributes.uid != 0 && attributes.gid != 0 && IsReachable(file));
}

// A file with no name is one that was open when it lost it.
bool Permits::IsReachable(const File& file) {
  const auto& names = file.record.names();
  return names.empty() || std::any_of(names.begin(), names.end(), [&](const wire::Name& name) {
           return IsOpenUpFrom(FileId{name.directory()});
         });
}

bool Permits::IsOpenUpFrom(FileId directory) {
  for (int depth = 0; depth < kMaxAncestors; ++depth) {
    const Result<File> found = tree_.Locate(directory);
    if (!found || !OpenToNonRoot(found->real.attributes(), S_IXOTH)) return false;
    if (found->record.names().empty()) return true;
    directory = FileId{found->record.names(0).directory()};
  }
  return false;
}

Result<Attributes> Permits::Look(FileId file) {
  NEARFS_ASSIGN(const File found, tree_.Locate(file));
  if (!IsReachable(found)) return OnlyForRoot();
  return found.real.attributes();
}

Status Permits::CheckNameChange(const state::Intent& intent) {
  const wire::Mutation& mutation = intent.mutation();
  bool sticky = false;
  for (const wire::Name* name : {NameSet(mutation), NameRemoved(mutation)}) {
    if (name == nullptr) continue;
    NEARFS_ASSIGN(const Attributes directory, Look(FileId{name->directory()}));
    if (!OpenToNonRoot(directory, S_IWOTH | S_IXOTH)) return OnlyForRoot();
    NEARFS_TRY(CheckWithoutRoot(mutation, &directory));
    sticky |= directory.uid == 0 && (directory.mode & S_ISVTX) != 0;
  }
  if (mutation.has_create()) return {};
  for (const FileId id : {FileId{intent.subject()}, FileId{intent.victim()}}) {
    if (id == kNoFile) continue;
    NEARFS_ASSIGN(const Attributes file, Look(id));
    if (file.uid != 0) continue;
    // As with fs.protected_hardlinks: a link would keep the file after root has replaced it.
    if (mutation.has_link() ? !CheckWritableByNonRoot(file) : sticky) return OnlyForRoot(EPERM);
  }
  return {};
}

}  // namespace nearfs::origin
