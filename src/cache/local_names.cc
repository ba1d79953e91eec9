#include "cache/local_names.h"

#include <algorithm>

#include "cache/authority.h"
#include "cache/enact.h"
#include "nearfs/model/acl.h"

namespace nearfs::cache {
namespace {

using LogEntry = wire::Names::Entry;

// Far below the limit of any file system.
constexpr uint32_t kMaxLinks = 100;
// Some keep all of a file's extended attributes in one block, with those that we do not see.
constexpr size_t kMaxLocalXattrBytes = 3 * kKiB;
// The log waits for the data of a file that replaces another, and all later names wait with it.
constexpr uint64_t kMaxReplacingBytes = 8 * kMiB;

std::optional<FileId> Find(const Node& directory, const wire::Name& name) {
  return directory.directory ? directory.directory->Find(name.name()) : std::nullopt;
}

// Nothing if the names are not known.
std::optional<LogEntry> Draft(Core& core, const wire::Mutation& mutation) {
  const wire::Name* set = NameSet(mutation);
  const wire::Name* removed = NameRemoved(mutation);
  const std::optional<FileId> at_set = set != nullptr ? Recollect(core, *set) : kNoFile;
  const std::optional<FileId> at_removed = removed != nullptr ? Recollect(core, *removed) : kNoFile;
  if (!at_set || !at_removed) return std::nullopt;
  LogEntry entry;
  *entry.mutable_mutation() = mutation;
  entry.set_subject(mutation.create().file() | mutation.link().file() |
                    mutation.set_attributes().file() | mutation.set_xattr().file());
  if (mutation.has_remove()) entry.set_victim(Raw(*at_removed));
  if (mutation.has_rename()) {
    entry.set_subject(Raw(*at_removed));
    entry.set_victim(Raw(*at_set));
  }
  return entry;
}

bool MayTouch(Core& core, const Node& node) {
  const bool fenced = std::ranges::any_of(node.naming.fences, [](auto& f) { return !f.expired(); });
  if (!MayChange(core, node) || fenced || node.removed || node.parked) return false;
  if (core.folder.privileged()) return true;
  constexpr uint32_t kToChange = S_IWUSR | S_IXUSR;
  return node.attributes.uid == core.folder.limits().uid() &&
         (!node.attributes.is_directory() || (node.attributes.mode & kToChange) == kToChange);
}

// Whether the directories are ours, and their names are still as the draft assumed.
bool OwnsNames(Core& core, const LogEntry& entry, const Cast& cast) {
  const wire::Mutation& mutation = entry.mutation();
  for (const wire::Name* name : {NameSet(mutation), NameRemoved(mutation)}) {
    if (name == nullptr) continue;
    const Node& directory = cast[name->directory()];
    const bool reserved = directory.id == kRootId && name->name() == kHiddenFolder;
    const std::optional<FileId> found = Find(directory, *name);
    if (!MayTouch(core, directory) || reserved || !found) return false;
    const bool source = mutation.has_rename() && name == NameRemoved(mutation);
    const bool drafted = mutation.has_rename() || mutation.has_remove();
    if (drafted && Raw(*found) != (source ? entry.subject() : entry.victim())) return false;
  }
  return true;
}

Status CheckNames(const LogEntry& entry, const Cast& cast) {
  const wire::Mutation& mutation = entry.mutation();
  const wire::Name* set = NameSet(mutation);
  if (mutation.has_remove() && entry.victim() == 0) return Fail(ENOENT);
  if (mutation.has_rename() && entry.subject() == 0) return Fail(ENOENT);
  const bool may_replace = mutation.has_rename() && !mutation.rename().no_replace();
  if (set != nullptr && !may_replace && Find(cast[set->directory()], *set) != kNoFile) {
    return Fail(EEXIST);
  }
  return {};
}

bool MayUseSubject(Core& core, const LogEntry& entry, const Node& subject) {
  const wire::Mutation& mutation = entry.mutation();
  const wire::Mutation::SetAttributes& set = mutation.set_attributes();
  const bool directory = subject.attributes.is_directory();
  if (!MayTouch(core, subject)) return false;
  if (mutation.has_set_xattr()) {
    if (MustFollowMode(mutation, subject)) return false;
    const XattrKind kind = KindOfXattr(mutation.set_xattr().xattr().name());
    return subject.xattrs && CanStore(core.folder.limits(), kind) &&
           (!directory || subject.delegation.whole);
  }
  if (mutation.has_link()) return !directory && subject.attributes.nlink < kMaxLinks;
  if (mutation.has_set_attributes()) {
    if (ShutsOriginOut(core, mutation)) return false;
    const bool permissions = set.has_mode() || set.has_uid() || set.has_gid();
    return !subject.attributes.is_regular() && !set.has_size() &&
           (!directory || !permissions || subject.delegation.whole);
  }
  // Only the origin can rule out that a move to another parent makes a loop.
  if (directory) {
    return subject.delegation.whole &&
           mutation.rename().from().directory() == mutation.rename().to().directory();
  }
  if (entry.victim() == 0 || !subject.dirt.any) return true;
  const Result<store::Backlog> backlog = core.store.BacklogOf(subject.key);
  return backlog && backlog->dirty_bytes <= kMaxReplacingBytes && !subject.dirt.refusal;
}

Result<bool> MayRemove(Core& core, const Node& victim, bool expect_directory) {
  if (!MayTouch(core, victim)) return false;
  if (victim.attributes.is_directory() != expect_directory) {
    return Fail(expect_directory ? ENOTDIR : EISDIR);
  }
  // Its other names may be out of the origin's sight, and must not miss its changes.
  if (!expect_directory) return victim.attributes.nlink == 1 || !victim.dirt.any;
  if (!victim.delegation.whole || !victim.directory || !victim.directory->complete()) return false;
  if (victim.directory->size() > 0) return Fail(ENOTEMPTY);
  return true;
}

// Whether the victim can go at once. Otherwise it stays usable until the entry has settled.
bool EndsWithItsName(Core& core, const LogEntry& entry, const Node& victim) {
  if (victim.opens.all > 0 || victim.open_elsewhere) return false;
  if (victim.attributes.is_directory()) return true;
  // An open may be on its way from the kernel, and one whose name is replaced must not fail.
  const bool in_use = core.clock.Now() - victim.used < kOpenFollowsWithin;
  return victim.attributes.nlink <= 1 && !(entry.mutation().has_rename() && in_use);
}

// Settles the owner and the mode of a new file, and gives the attributes that it will have at the
// origin. Nothing if the origin might refuse it.
std::optional<Attributes> Foretell(Core& core, wire::Mutation& mutation, const Node& parent) {
  wire::Mutation::Create& create = *mutation.mutable_create();
  // Some file systems take no longer target.
  constexpr size_t kMaxTargetBytes = 1000;
  const bool device = S_ISCHR(create.mode()) || S_ISBLK(create.mode());
  if (device || create.target().size() > kMaxTargetBytes || !parent.xattrs) return std::nullopt;
  if (!core.folder.privileged()) {
    const wire::Limits limits = core.folder.limits();
    create.set_uid(limits.uid());
    if (std::count(limits.gids().begin(), limits.gids().end(), create.gid()) == 0) {
      if (limits.gids().empty()) return std::nullopt;
      create.set_gid(limits.gids(0));
    }
  }
  Resolve(create, parent.attributes, *parent.xattrs);
  if ((create.mode() & S_ISGID) != 0 && !core.folder.privileged()) {
    const wire::Limits limits = core.folder.limits();
    // The bit would not stay on.
    if (std::count(limits.gids().begin(), limits.gids().end(), create.gid()) == 0)
      return std::nullopt;
  }
  const Timestamp time = FromWire(mutation.time());
  Attributes made{.mode = create.mode(),
                  .uid = create.uid(),
                  .gid = create.gid(),
                  .nlink = 1,
                  .size = create.target().size(),
                  .atime = time,
                  .mtime = time,
                  .ctime = time};
  if (made.is_directory()) {
    made.nlink = parent.attributes.nlink > 1 ? 2 : 1;
    made.size = kBlockBytes;
    made.sectors = kBlockBytes / kSectorBytes;
  }
  return made;
}

// Power loss must not keep the entry by which a file replaces another, and lose the file's data.
Status CommitData(Core& core, FileId file) {
  FileId key{};
  if (const Nodes::Locked node = core.nodes.Find(file); node && node->dirt.any) key = node->key;
  return key == kNoFile ? Status() : core.store.Commit(key);
}

bool OnOneDevice(const LogEntry& entry, const Cast& cast) {
  return entry.mutation().has_create() || std::ranges::all_of(cast, [&](const Nodes::Locked& node) {
           return node->device == (*cast.begin())->device;
         });
}

}  // namespace

bool MustFollowMode(const wire::Mutation& mutation, const Node& file) {
  return mutation.set_xattr().xattr().name() == kAccessAcl && file.attributes.is_regular();
}

bool ShutsOriginOut(Core& core, const wire::Mutation& mutation) {
  const wire::Mutation::SetAttributes& set = mutation.set_attributes();
  return !core.folder.privileged() && set.has_mode() && (set.mode() & S_IXUSR) == 0;
}

std::optional<FileId> Recollect(Core& core, const wire::Name& name) {
  return Find(*core.nodes.Lock(FileId{name.directory()}), name);
}

Result<bool> ChangeLocally(Core& core, const wire::Mutation& mutation) {
  if (core.mode != Mode::kWriteBack || mutation.rename().exchange() ||
      !core.write_back.HasSpaceFor(kBlockBytes))
    return false;
  // Looking first spares making a node for a new file that will then come from the origin.
  const wire::Name* name = mutation.has_create() ? NameSet(mutation) : nullptr;
  if (name != nullptr && !MayChange(core, *core.nodes.Lock(FileId{name->directory()})))
    return false;
  std::optional<LogEntry> entry = Draft(core, mutation);
  if (!entry) return false;
  if (entry->victim() != 0) NEARFS_TRY(CommitData(core, FileId{entry->subject()}));
  const Cast cast(core.nodes, *entry);
  if (!OwnsNames(core, *entry, cast)) return false;
  NEARFS_TRY(CheckNames(*entry, cast));
  if (entry->subject() == entry->victim()) return true;  // Two names of one file: nothing to do.
  if (!OnOneDevice(*entry, cast)) return false;

  std::optional<Attributes> made = Attributes();
  if (name != nullptr) {
    made = Foretell(core, *entry->mutable_mutation(), cast[name->directory()]);
  } else if (entry->subject() != 0) {
    const Node& subject = cast[entry->subject()];
    if (!MayUseSubject(core, *entry, subject)) return false;
    entry->set_moves_directory(mutation.has_rename() && subject.attributes.is_directory());
  }
  if (!made) return false;
  if (entry->victim() != 0) {
    const Node& victim = cast[entry->victim()];
    NEARFS_ASSIGN(
        const bool may,
        MayRemove(core, victim, mutation.remove().directory() || entry->moves_directory()));
    if (!may) return false;
    entry->set_victim_closed(EndsWithItsName(core, *entry, victim));
  }

  state::LogEntry logged = Foresee(*entry, cast, *made);
  if (name != nullptr) {
    const Xattrs acls = InheritedAcls(*cast[name->directory()].xattrs, made->mode);
    if (BytesOf(acls) > kMaxLocalXattrBytes) return false;
    // The directory's id may be the higher one.
    const int index = entry->subject() < name->directory() ? 0 : 1;
    *logged.mutable_touched(index)->mutable_xattrs() = ToWire(acls);
  }
  if (mutation.has_set_xattr()) {
    Xattrs xattrs = cast[entry->subject()].xattrs.value_or(Xattrs());
    NEARFS_TRY(Apply(mutation.set_xattr(), xattrs));
    if (BytesOf(xattrs) > kMaxLocalXattrBytes) return false;
    *logged.mutable_touched(0)->mutable_xattrs() = ToWire(xattrs);
  }
  if (const Status appended = core.log.Append(logged); !appended) {
    if (appended.error().code == EAGAIN) return false;
    return Fail(appended.error());
  }
  if (name != nullptr) {
    cast[entry->subject()].delegation = {.level = Level::kExclusive,
                                         .grant = GrantId{entry->subject()}};
  }
  if (std::ranges::any_of(cast, [](const auto& node) { return node->delegation.guessed; })) {
    core.last_guess = core.clock.Now();
  }
  Enact(core, logged, cast);
  if (name != nullptr) {
    core.events.PostLazily([&core, id = FileId{entry->subject()}] { core.recalls.NoteXld(id); });
  }
  return true;
}

}  // namespace nearfs::cache
