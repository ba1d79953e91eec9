#include "origin/change_plan.h"

#include <algorithm>
#include <climits>

#include "origin/content.h"

namespace nearfs::origin {
namespace {

bool IsFileType(uint32_t mode) {
  return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
         S_ISCHR(mode) || S_ISBLK(mode);
}

class Planner {
 public:
  Planner(Tree& tree, const wire::Mutation& mutation) : tree_(tree) {
    *plan_.intent.mutable_mutation() = mutation;
  }

  ChangePlan Take() { return std::move(plan_); }

  Status Create(const wire::Mutation::Create& create) {
    plan_.intent.set_subject(create.file());
    return Vacant(create.name());
  }

  Status Link(const wire::Mutation::Link& link) {
    NEARFS_TRY(Vacant(link.name()));
    NEARFS_ASSIGN(const File file, tree_.Find(FileId{link.file()}));
    if (file.real.attributes().is_directory()) return Fail(EPERM);
    if (tree_.AttributesOf(file).nlink == 0) return Fail(ENOENT);
    SetSubject(file.id, Access::kChange);
    return {};
  }

  Status Remove(const wire::Mutation::Remove& remove) {
    NEARFS_ASSIGN(const FileId victim, Resolve(remove.name()));
    if (victim == kNoFile) return Fail(ENOENT);
    return SetVictim(victim, remove.directory());
  }

  Status Rename(const wire::Mutation::Rename& rename) {
    NEARFS_ASSIGN(const FileId source, Resolve(rename.from()));
    NEARFS_ASSIGN(const FileId victim, Resolve(rename.to()));
    if (source == kNoFile) return Fail(ENOENT);
    if (victim == kNoFile && rename.exchange()) return Fail(ENOENT);
    if (victim != kNoFile && rename.no_replace()) return Fail(EEXIST);
    if (victim == source) {  // Two names of one file: POSIX says to do nothing.
      plan_ = {};
      return {};
    }
    NEARFS_ASSIGN(const File file, tree_.Find(source));
    SetSubject(source, Access::kChange);
    if (rename.exchange()) {
      plan_.intent.set_victim(Raw(victim));
      Claim(victim, Access::kChange);
      return {};
    }
    return victim == kNoFile ? Status() : SetVictim(victim, file.real.attributes().is_directory());
  }

  Status Content(FileId id) {
    NEARFS_ASSIGN(const File file, tree_.Find(id));
    const Attributes& now = file.real.attributes();
    wire::Mutation& mutation = *plan_.intent.mutable_mutation();
    if (ChangesBytes(mutation) && !now.is_regular()) return Fail(EINVAL, "not a regular file");
    if (mutation.has_set_xattr()) {
      Xattrs xattrs = file.real.ReadXattrs();
      NEARFS_TRY(Apply(mutation.set_xattr(), xattrs));
    }
    // The holder of an XLD can take in news of a file, but not of its bytes or times.
    SetSubject(id,
               now.is_regular() && !mutation.has_set_xattr() ? Access::kRewrite : Access::kChange);
    if (mutation.write().append()) mutation.mutable_write()->set_offset(now.size);
    const wire::Mutation::Allocate& allocate = mutation.allocate();
    const Range range = allocate.reserve()
                            ? Range::At(allocate.offset(), allocate.length())
                            : Range::At(mutation.write().offset(), mutation.write().data().size());
    const bool sparse = now.sectors * kSectorBytes < now.size;
    plan_.new_bytes = range.size() - (sparse ? 0 : range.Intersect(Range::At(0, now.size)).size());
    return {};
  }

 private:
  void Claim(FileId file, Access access) {
    const DelegationTable::Claim claim{.file = file, .access = access};
    if (std::ranges::count(plan_.claims, claim) == 0) plan_.claims.push_back(claim);
  }

  Result<FileId> Resolve(const wire::Name& name) {
    NEARFS_TRY(CheckName(name.name()));
    NEARFS_ASSIGN(File directory, tree_.FindDirectory(FileId{name.directory()}));
    if (directory.id == kRootId && name.name() == kHiddenFolder) {
      return Fail(EPERM, "the name is reserved");
    }
    Claim(directory.id, Access::kChange);
    return tree_.Lookup(directory, name.name());
  }

  Status Vacant(const wire::Name& name) {
    NEARFS_ASSIGN(const FileId present, Resolve(name));
    return present == kNoFile ? Status() : Fail(EEXIST);
  }

  void SetSubject(FileId id, Access access) {
    plan_.intent.set_subject(Raw(id));
    Claim(id, access);
  }

  Status SetVictim(FileId id, bool expect_directory) {
    NEARFS_ASSIGN(const File file, tree_.Find(id));
    const Attributes attributes = tree_.AttributesOf(file);
    if (attributes.is_directory() != expect_directory) {
      return Fail(expect_directory ? ENOTDIR : EISDIR);
    }
    plan_.intent.set_victim(Raw(id));
    plan_.orphans_victim =
        attributes.is_regular() && file.record.names_size() == 1 && !file.record.parked();
    plan_.victim_has_other_links = attributes.nlink > 1;
    Claim(id, Access::kUnlink);
    return {};
  }

  Tree& tree_;
  ChangePlan plan_;
};

}  // namespace

Status CheckCreate(Catalog& catalog, const wire::Mutation::Create& create) {
  if (catalog.Get(rows::File(FileId{create.file()}))) return Fail(EINVAL, "not a new file id");
  if (!IsFileType(create.mode())) return Fail(EINVAL, "not a type of file");
  if (create.target().size() >= PATH_MAX) return Fail(ENAMETOOLONG);
  if (create.target().contains('\0')) return Fail(EINVAL, "not a symlink's target");
  return {};
}

Result<ChangePlan> PlanChange(Tree& tree, Catalog& catalog, IdPrefix prefix,
                              const wire::Mutation& mutation) {
  Planner planner(tree, mutation);
  switch (mutation.kind_case()) {
    case wire::Mutation::kCreate:
      // A request that has waited through a restore bears an earlier prefix.
      if (PrefixOf(FileId{mutation.create().file()}) > prefix) {
        return Fail(EINVAL, "not a file id of this mount");
      }
      NEARFS_TRY(CheckCreate(catalog, mutation.create()));
      NEARFS_TRY(planner.Create(mutation.create()));
      break;
    case wire::Mutation::kLink:
      NEARFS_TRY(planner.Link(mutation.link()));
      break;
    case wire::Mutation::kRemove:
      NEARFS_TRY(planner.Remove(mutation.remove()));
      break;
    case wire::Mutation::kRename:
      NEARFS_TRY(planner.Rename(mutation.rename()));
      break;
    case wire::Mutation::kSetAttributes:
    case wire::Mutation::kSetXattr:
    case wire::Mutation::kWrite:
    case wire::Mutation::kPunch:
    case wire::Mutation::kAllocate:
      NEARFS_TRY(planner.Content(ContentChanged(mutation)));
      break;
    case wire::Mutation::KIND_NOT_SET:
      return Fail(EOPNOTSUPP, "the origin does not know this kind of change");
  }
  return planner.Take();
}

}  // namespace nearfs::origin
