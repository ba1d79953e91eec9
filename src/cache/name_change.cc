#include "cache/name_change.h"

#include <utility>

#include "cache/authority.h"
#include "cache/local_names.h"
#include "cache/squash.h"

namespace nearfs::cache {
namespace {

// Promises that a file about to lose its name stays closed, which spares the origin from keeping
// it. Returns the file, or none if it is open.
FileId KeepClosed(Core& core, FileId file) {
  const Nodes::Locked node = core.nodes.Find(file);
  if (!node || node->opens.all > 0) return kNoFile;
  ++node->opens.removals;
  return file;
}

// The directory of the name that is removed or else set, or the file that is changed.
FileId PlaceOf(const wire::Mutation& mutation) {
  const wire::Name* name = NameRemoved(mutation);
  if (name == nullptr) name = NameSet(mutation);
  return FileId{name != nullptr ? name->directory()
                                : mutation.set_attributes().file() | mutation.set_xattr().file()};
}

// A change can wait seconds for a long log to be shipped. Its program is not idle meanwhile.
void KeepGuessesDuring(Core& core, std::weak_ptr<void> change) {
  core.events.PostAfter(std::chrono::milliseconds(250), [&core, change = std::move(change)] {
    if (change.expired()) return;
    core.last_guess = core.clock.Now();
    KeepGuessesDuring(core, change);
  });
}

}  // namespace

Step NameChange::Run(Core& core, Call& call) {
  if (!local_ && !fence_) {
    if (const wire::Name* name = NameSet(mutation_)) NEARFS_TRY(CheckName(name->name()));
    NEARFS_TRY(CheckUsable(core, *core.nodes.Lock(PlaceOf(mutation_))));
    NEARFS_TRY(Squash(core, call.caller(), mutation_));
    *mutation_.mutable_time() = ToWire(core.clock.WallTime());
    NEARFS_ASSIGN(local_, ChangeLocally(core, mutation_));
  }
  if (!local_) return RunSynchronously(core, call);
  return commitment_.Await(core, call, PlaceOf(mutation_), kNoFile, /*sync=*/false);
}

Step NameChange::RunSynchronously(Core& core, Call& call) {
  if (remote_.sent()) {
    NEARFS_ASSIGN(const wire::Answer* answer, remote_.Answer());
    return answer == nullptr ? Progress::kParked : Progress::kDone;
  }
  const bool exchange = mutation_.rename().exchange();
  if (!fence_) {
    NEARFS_ASSIGN(const bool found, FindFiles(core, call));
    if (!found) return Progress::kParked;
    Fence(core);
    if (mutation_.has_remove() || (victim_ != kNoFile && !exchange)) {
      core.scout.NoteMiss(Scout::Need::kXlds, PlaceOf(mutation_), victim_);
      KeepGuessesDuring(core, fence_);
    }
  }
  NEARFS_ASSIGN(const bool ready, AwaitDependencies(core, call));
  if (!ready) return Progress::kParked;
  return remote_.Send(core, call, mutation_,
                      {.file = PlaceOf(mutation_),
                       .not_open = exchange ? kNoFile : KeepClosed(core, victim_),
                       .want_xld = core.mode == Mode::kWriteBack,
                       .fence = fence_});
}

// False while the call is parked.
Result<bool> NameChange::FindFiles(Core& core, Call& call) {
  source_ = FileId{mutation_.link().file()};
  if (mutation_.has_remove())
    victim_ = Recollect(core, mutation_.remove().name()).value_or(kNoFile);
  if (!mutation_.has_rename()) return true;

  const wire::Mutation::Rename& rename = mutation_.rename();
  NEARFS_ASSIGN(const auto source, FindFile(core, call, rename.from(), source_look_));
  if (!source) return false;
  source_ = *source;
  if (rename.exchange()) {
    NEARFS_ASSIGN(const auto other, FindFile(core, call, rename.to(), victim_look_));
    if (!other) return false;
    victim_ = *other;
    after_data_ = {source_, victim_};  // Each replaces the other.
    return true;
  }
  const std::optional<FileId> replaced =
      rename.no_replace() ? kNoFile : Recollect(core, rename.to());
  victim_ = replaced.value_or(kNoFile);
  // Otherwise the loss of this cache would leave an empty file where a good one stood.
  if (replaced != kNoFile) after_data_.push_back(source_);
  return true;
}

// Nothing while the call is parked.
Result<std::optional<FileId>> NameChange::FindFile(Core& core, Call& call, const wire::Name& name,
                                                   Acquirer::Look& look) {
  if (const FileId known = Recollect(core, name).value_or(kNoFile); known != kNoFile) return known;
  const Nodes::Locked directory = core.nodes.Lock(FileId{name.directory()});
  NEARFS_ASSIGN(const auto found, core.acquirer.Resolve(call, *directory, name.name(), look));
  if (found == kNoFile) return Fail(ENOENT);
  return found;
}

// Keeps local changes of names off the files until the answer, and notes what must arrive first.
void NameChange::Fence(Core& core) {
  fence_ = std::make_shared<bool>();
  const wire::Name* set = NameSet(mutation_);
  for (const FileId id : {PlaceOf(mutation_), set != nullptr ? FileId{set->directory()} : kNoFile,
                          source_, victim_}) {
    const Nodes::Locked node = core.nodes.Find(id);
    if (!node) continue;
    std::erase_if(node->naming.fences, [](const auto& fence) { return fence.expired(); });
    node->naming.fences.push_back(fence_);
    after_names_ |= node->naming.last != 0;
    // Its other names may be out of the origin's sight, and must not miss its changes.
    if (id == victim_ && node->attributes.nlink > 1) after_data_.push_back(id);
    if (MustFollowMode(mutation_, *node)) after_data_.push_back(id);
  }
  after_all_ = ShutsOriginOut(core, mutation_);
  // Whether a directory is empty may depend on entries for it, which we could not look up.
  after_names_ |= mutation_.remove().directory() && victim_ == kNoFile;
}

// False while the call is parked.
Result<bool> NameChange::AwaitDependencies(Core& core, Call& call) {
  if (flushed_.started()) {
    if (flushed_.get() == nullptr) return false;
    NEARFS_TRY(*flushed_.get());
    flushed_.Reset();
  }
  // That an earlier change was refused is no reason for this one to fail.
  constexpr auto kRefusals = NameShipper::Refusals::kIgnore;
  if (std::exchange(after_all_, false)) {
    core.events.Post(
        [&core, deliver = flushed_.Start(call)] { core.write_back.FlushAll(deliver, kRefusals); });
    core.waiting.Note(call, PlaceOf(mutation_), Lack::kWriteBack);
    return false;
  }
  FileId file{};
  while (file == kNoFile && !after_data_.empty()) {
    const Nodes::Locked node = core.nodes.Find(after_data_.back());
    if (node && node->dirt.any) file = node->id;
    after_data_.pop_back();
  }
  if (file == kNoFile && !after_names_) return true;
  after_names_ = false;  // Every flush takes the names with it.
  core.write_back.Flush(file, flushed_.Start(call), kRefusals);
  core.waiting.Note(call, file == kNoFile ? PlaceOf(mutation_) : file, Lack::kWriteBack);
  return false;
}

}  // namespace nearfs::cache
