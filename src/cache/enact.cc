#include "cache/enact.h"

#include <algorithm>

#include "cache/labels.h"
#include "nearfs/base/check.h"

namespace nearfs::cache {
namespace {

using LogEntry = wire::Names::Entry;

bool IsIn(const wire::Name* name, const Node& directory) {
  return name != nullptr && FileId{name->directory()} == directory.id;
}

void ApplyChange(const wire::Mutation::SetAttributes& set, Attributes& next) {
  if (set.has_mode()) next.mode = next.type() | (set.mode() & kPermissionBits);
  if (set.has_uid()) next.uid = set.uid();
  if (set.has_gid()) next.gid = set.gid();
  if (set.has_atime()) next.atime = FromWire(set.atime());
  if (set.has_mtime()) next.mtime = FromWire(set.mtime());
}

// By how much the entry changes the number of subdirectories in a directory.
int SubdirectoriesAdded(const LogEntry& entry, const Cast& cast, const Node& directory) {
  const wire::Mutation& mutation = entry.mutation();
  const bool comes = S_ISDIR(mutation.create().mode()) || entry.moves_directory();
  const bool goes = entry.victim() != 0 && cast[entry.victim()].attributes.is_directory();
  int added = 0;
  if (IsIn(NameSet(mutation), directory)) added += (comes ? 1 : 0) - (goes ? 1 : 0);
  if (IsIn(NameRemoved(mutation), directory)) {
    added -= (mutation.has_rename() ? comes : goes) ? 1 : 0;
  }
  return added;
}

Attributes AttributesAfter(const LogEntry& entry, const Cast& cast, const Node& node) {
  const wire::Mutation& mutation = entry.mutation();
  Attributes next = node.attributes;
  next.ctime = std::max(next.ctime, FromWire(mutation.time()));
  if (IsIn(NameSet(mutation), node) || IsIn(NameRemoved(mutation), node)) {
    next.mtime = FromWire(mutation.time());
    // Some file systems do not count subdirectories, and say 1.
    if (next.nlink > 1) next.nlink += SubdirectoriesAdded(entry, cast, node);
  }
  if (FileId{entry.victim()} == node.id) next.nlink = next.is_directory() ? 0 : next.nlink - 1;
  if (FileId{entry.subject()} == node.id) {
    if (mutation.has_link()) ++next.nlink;
    ApplyChange(mutation.set_attributes(), next);
  }
  return next;
}

void EditName(const Cast& cast, const wire::Name& name, const Node* file, uint64_t number) {
  Node& directory = cast[name.directory()];
  if (directory.naming.last != number) return;
  if (!directory.directory) directory.directory = std::make_unique<Directory>();
  wire::Entry entry;
  entry.set_name(name.name());
  if (file != nullptr) {
    entry.set_file(Raw(file->id));
    entry.set_type(file->attributes.type());
  }
  directory.directory->EditAhead(entry, number);
  directory.content_version = Version{Raw(directory.delegation.grant)};
}

// False if the node no longer has that XLD, so that the entry is long settled.
bool Restore(Context& context, Node& node, const state::LogEntry::Touched& touched) {
  if (node.delegation.level != Level::kExclusive || Raw(node.delegation.grant) != touched.grant()) {
    return false;
  }
  const Attributes told = FromWire(touched.attributes());
  if (told.is_regular() && node.stored) {
    // The rest goes with the bytes, which have a history of their own.
    node.attributes.nlink = told.nlink;
    node.attributes.ctime = std::max(node.attributes.ctime, told.ctime);
  } else {
    node.attributes = told;
  }
  node.described = true;
  node.used = node.naming.changed = context.clock.Now();
  node.delegation.guessed = false;
  return true;
}

void Bear(Context& context, Node& node, const Node& parent, const LogEntry& entry) {
  node.naming.born_at = entry.number();
  node.delegation.whole = true;
  node.device = parent.device;
  node.target = entry.mutation().create().target();
  if (node.attributes.is_directory()) {
    node.directory = std::make_unique<Directory>();
    node.directory->MarkComplete();
  }
  if (node.stored) return;
  node.version = node.content_version = Version{Raw(node.id)};
  // If this fails, the file's first write tries again.
  std::ignore = Save(context.store, node);
}

}  // namespace

Cast::Cast(Nodes& nodes, const LogEntry& entry) {
  for (const FileId file : Touched(entry)) nodes_.push_back(nodes.Lock(file));
}

Node& Cast::operator[](uint64_t file) const {
  const auto found =
      std::ranges::find(nodes_, FileId{file}, [](const Nodes::Locked& node) { return node->id; });
  NEARFS_CHECK(found != nodes_.end());
  return **found;
}

state::LogEntry Foresee(const LogEntry& entry, const Cast& cast, const Attributes& made) {
  state::LogEntry logged;
  *logged.mutable_entry() = entry;
  for (const Nodes::Locked& node : cast) {
    const bool is_new = entry.mutation().has_create() && FileId{entry.subject()} == node->id;
    state::LogEntry::Touched& touched = *logged.add_touched();
    touched.set_grant(is_new ? Raw(node->id) : Raw(node->delegation.grant));
    *touched.mutable_attributes() = ToWire(is_new ? made : AttributesAfter(entry, cast, *node));
  }
  return logged;
}

void Enact(Context& context, const state::LogEntry& logged, const Cast& cast) {
  const LogEntry& entry = logged.entry();
  const wire::Name* set = NameSet(entry.mutation());
  int index = 0;
  for (const Nodes::Locked& node : cast) {
    const state::LogEntry::Touched& touched = logged.touched(index++);
    if (!Restore(context, *node, touched)) continue;
    node->naming.last = entry.number();
    const bool is_new = FileId{entry.mutation().create().file()} == node->id;
    if (is_new || entry.mutation().has_set_xattr()) node->xattrs = FromWire(touched.xattrs());
    // The label tells an offline mount that there is an ACL. The XLD's return saves it again.
    if (entry.mutation().set_xattr().xattr().name() == kAccessAcl)
      std::ignore = Save(context.store, *node);
  }
  if (const wire::Name* removed = NameRemoved(entry.mutation())) {
    EditName(cast, *removed, nullptr, entry.number());
  }
  if (set != nullptr) {
    Node& subject = cast[entry.subject()];
    if (entry.mutation().has_create() && subject.naming.last == entry.number()) {
      Bear(context, subject, cast[set->directory()], entry);
    }
    subject.name = set->name();
    subject.parent = FileId{set->directory()};
    EditName(cast, *set, &subject, entry.number());
  }
  if (entry.victim() == 0) return;
  Node& victim = cast[entry.victim()];
  if (victim.naming.last != entry.number() || victim.attributes.nlink > 0) return;
  victim.removed = entry.victim_closed();
  victim.parked = !victim.removed;
}

}  // namespace nearfs::cache
