#include "origin/replay.h"

#include <string>
#include <utility>
#include <vector>

#include <absl/container/btree_set.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"
#include "nearfs/model/restrictions.h"
#include "origin/change_plan.h"
#include "origin/content.h"

namespace nearfs::origin {
namespace {

using Entry = wire::Names::Entry;

class Replayer {
 public:
  Replayer(Core& core, PeerId peer, const wire::Names& names)
      : core_(core), catalog_(*core.catalog), tree_(*core.tree), peer_(peer), names_(names) {}

  wire::NamesApplied Run(int begin, bool redo) {
    while (begin < names_.entries_size()) {
      const int end = GroupEnd(names_, begin);
      if (!redo) Prepare(begin, end);
      if (!catalog_.Sync()) return {};  // The engine stops before it acknowledges.
      ApplyGroup(begin, end, std::exchange(redo, false));
      state::ReplayProgress progress;
      progress.set_entries(begin = end);
      catalog_.Put(rows::ReplayProgress(), progress);
    }
    Session& session = core_.sessions.Of(peer_);
    session.record.set_names_through(names_.through());
    core_.sessions.Save(session);
    catalog_.Delete(rows::Replay());
    catalog_.Delete(rows::ReplayProgress());
    AddNews();
    applied_.set_through(names_.through());
    return std::move(applied_);
  }

 private:
  // Looks for direct edits now, as a group must store nothing until it is flushed.
  void Prepare(int begin, int end) {
    absl::btree_set<FileId> files;
    for (int at = begin; at < end; ++at) {
      const Entry& entry = names_.entries(at);
      for (const FileId file : Touched(entry)) files.insert(file);
    }
    for (const FileId id : files) {
      Result<File> file = tree_.Find(id);
      if (file && file->real.attributes().is_directory()) std::ignore = tree_.Scan(*file);
    }
  }

  void ApplyGroup(int begin, int end, bool redo) {
    Flusher flusher;
    for (int at = begin; at < end; ++at) {
      const Entry& entry = names_.entries(at);
      const Status status = Apply(entry, {.flusher = flusher, .redo = redo, .under_xlds = true});
      // An entry may have moved, later in the group, what this one has already changed.
      const bool done_before = !status && redo && status.error().code == ESTALE &&
                               ContentChanged(entry.mutation()) != kNoFile;
      if (!status && !done_before) Refuse(entry, status.error());
    }
    // The export has changed, and the catalog can neither follow nor stay behind.
    if (const Status flushed = flusher.Run(); !flushed) catalog_.Abandon(flushed.error());
  }

  Status Apply(const Entry& entry, const Changer::Manner& manner) {
    NEARFS_TRY(Check(entry));
    const FileId victim{entry.victim()};
    state::Intent intent;
    *intent.mutable_mutation() = entry.mutation();
    intent.set_subject(entry.subject());
    intent.set_victim(entry.victim());
    *intent.mutable_contents() = entry.contents();
    if (const auto record = catalog_.Get(rows::File(victim));
        record && S_ISREG(record->identity().type()) && record->names_size() == 1) {
      const Result<File> file = tree_.Locate(victim);
      const bool linked = file && file->real.attributes().nlink > 1;
      intent.set_park_victim(
          !record->parked() &&
          core_.delegations.MustPark(peer_, victim, entry.victim_closed(), linked));
    }
    NEARFS_TRY(core_.changer.Perform(intent, manner));
    if (entry.mutation().has_create()) core_.delegations.Bear(peer_, FileId{entry.subject()});
    if (victim == kNoFile) return {};
    victims_.insert(victim);
    if (!catalog_.Get(rows::File(victim))) core_.delegations.Removed(peer_, victim);
    return {};
  }

  // By the catalog alone, so that a redo decides the same.
  Status Check(const Entry& entry) {
    const wire::Mutation& mutation = entry.mutation();
    const FileId subject{entry.subject()};
    const FileId victim{entry.victim()};
    if (entry.withdrawn()) return Fail(ECANCELED, "it rests on changes that went to salvage");
    for (const FileId file : Touched(entry)) {
      const bool is_new = mutation.has_create() && file == subject;
      if (!is_new && core_.table.Held(peer_, file).level != Level::kExclusive) {
        return Fail(ESTALE, "the site has lost an XLD that the change needs");
      }
    }
    const wire::Restrictions& restrictions = core_.sessions.Of(peer_).record.restrictions();
    NEARFS_TRY(CheckWrittenBack(restrictions, mutation));
    for (const wire::Mutation& part : entry.contents()) {
      NEARFS_TRY(CheckWrittenBack(restrictions, part));
    }
    NEARFS_TRY(CheckShape(entry));
    if (const wire::Name* set = NameSet(mutation)) NEARFS_TRY(Expect(*set, victim));
    const wire::Name* removed = NameRemoved(mutation);
    return removed == nullptr ? Status()
                              : Expect(*removed, mutation.has_rename() ? subject : victim);
  }

  Status CheckShape(const Entry& entry) {
    const wire::Mutation& mutation = entry.mutation();
    const bool has_subject = entry.subject() != 0 && entry.subject() != entry.victim();
    bool sound = has_subject && (entry.victim() == 0 || mutation.has_rename());
    if (mutation.has_create()) {
      NEARFS_TRY(CheckCreate(catalog_, mutation.create()));
      const uint64_t newest = core_.sessions.Of(peer_).record.id_prefix();
      sound &= entry.subject() == mutation.create().file() &&
               Raw(PrefixOf(FileId{entry.subject()})) <= newest;
    } else if (mutation.has_remove()) {
      sound = entry.subject() == 0 && entry.victim() != 0;
    } else if (ContentChanged(mutation) != kNoFile) {
      sound &= !ChangesBytes(mutation);
    } else {
      sound &= mutation.has_link() || (mutation.has_rename() && !mutation.rename().exchange());
    }
    for (const wire::Mutation& part : entry.contents()) {
      sound &= S_ISREG(mutation.create().mode()) && (part.has_write() || part.has_set_attributes());
    }
    return sound ? Status() : Fail(EINVAL, "not an entry of a name log");
  }

  Status Expect(const wire::Name& name, FileId file) {
    NEARFS_TRY(CheckName(name.name()));
    const FileId directory{name.directory()};
    if (directory == kRootId && name.name() == kHiddenFolder) return Fail(EPERM);
    const auto stored = catalog_.Get(rows::Entry(directory, name.name()));
    const FileId found = stored ? FileId{stored->file()} : kNoFile;
    return found == file ? Status() : Fail(file == kNoFile ? EEXIST : ENOENT);
  }

  void Refuse(const Entry& entry, const Error& error) {
    const wire::Name* set = NameSet(entry.mutation());
    const wire::Name* name = set != nullptr ? set : NameRemoved(entry.mutation());
    const FileId subject{entry.subject()};
    const std::string path = name != nullptr ? PathOf(*name) : PathOf(subject);
    const Error refusal = error.Within(Printable(path));
    spdlog::warn("refused a change of names from {}: {}",
                 Printable(core_.sessions.Of(peer_).record.name()), refusal.cause);
    for (const FileId file : Touched(entry)) {
      if (core_.table.Held(peer_, file).level != Level::kExclusive) continue;
      // The bytes of a file are good under its old name too. But later entries may remove that
      // name, if they count on a link.
      const auto record = catalog_.Get(rows::File(file));
      core_.delegations.Revoke(file, /*resumable=*/record && S_ISREG(record->identity().type()) &&
                                         !entry.mutation().has_link());
    }
    // A file that was never made gets the path that it would have had, for salvage.
    if (set != nullptr && !catalog_.Get(rows::File(subject))) {
      state::Revocation stillborn;
      stillborn.set_file(Raw(subject));
      stillborn.set_path(path);
      catalog_.Put(rows::Revocation(peer_, GrantId{Raw(subject)}), stillborn);
    }
    wire::NamesApplied::Refusal& told = *applied_.add_refusals();
    told.set_number(entry.number());
    *told.mutable_failure() = ToWire(refusal);
    catalog_.Put(rows::Refusal(peer_, entry.number()), told.failure());
  }

  std::string PathOf(FileId file) {
    const auto stillborn = catalog_.Get(rows::Revocation(peer_, GrantId{Raw(file)}));
    return stillborn && !catalog_.Get(rows::File(file)) ? stillborn->path() : tree_.PathOf(file);
  }

  std::string PathOf(const wire::Name& name) {
    return PathIn(PathOf(FileId{name.directory()}), name.name());
  }

  void AddNews() {
    for (const FileId id : victims_) {
      if (!core_.parking.files().contains(id)) continue;
      if (Result<File> file = tree_.Locate(id)) {
        *applied_.add_grants() = core_.delegations.Grant(peer_, *file, Level::kNone);
      }
    }
  }

  Core& core_;
  Catalog& catalog_;
  Tree& tree_;
  const PeerId peer_;
  const wire::Names& names_;
  absl::btree_set<FileId> victims_;
  wire::NamesApplied applied_;
};

}  // namespace

wire::NamesApplied Replay(Core& core, PeerId peer, const wire::Names& names) {
  state::Replay replay;
  replay.set_peer(Raw(peer));
  *replay.mutable_names() = names;
  core.catalog->Put(rows::Replay(), replay);
  return Replayer(core, peer, names).Run(0, /*redo=*/false);
}

Status RecoverReplay(Core& core) {
  if (const auto replay = core.catalog->Get(rows::Replay())) {
    const auto progress = core.catalog->Get(rows::ReplayProgress());
    Replayer(core, PeerId{replay->peer()}, replay->names())
        .Run(progress ? static_cast<int>(progress->entries()) : 0, /*redo=*/true);
  }
  return core.catalog->Sync();
}

}  // namespace nearfs::origin
