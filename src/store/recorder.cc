#include "store/recorder.h"

#include <algorithm>
#include <utility>

namespace nearfs::store {

Recorder::Recorder(Parts parts, uint64_t generation, std::function<unsigned()> core,
                   PlantedFault fault)
    : parts_(parts),
      core_(std::move(core)),
      fault_(fault),
      last_stamp_(Raw(FirstStampOf(generation))) {}

Status Recorder::Update(FileId id, absl::FunctionRef<Status(File&)> edit) {
  const auto edit_and_count = [&](File& file) {
    const File::Standing before = file.GetStanding();
    Status edited = edit(file);
    const ExtentMap::Effects effects = file.extents().TakeEffects();
    for (const Range range : effects.released) {
      if (fault_ == PlantedFault::kFreeEarly) {
        parts_.allocator.Free(range);
      } else {
        parts_.allocator.Retire(range);
      }
    }
    parts_.ledger.Post(file, before, effects);
    return edited;
  };
  return WithJournalRoom([&] { return parts_.files.Edit(id, edit_and_count); });
}

Status Recorder::Append(File& file, Change change) {
  const Link previous = fault_ == PlantedFault::kIgnoreChains ? Link{} : file.last_record();
  change.file = file.id();
  change.previous = previous;
  Record record{.stamp = NextStamp()};
  record.changes.push_back(std::move(change));
  NEARFS_ASSIGN(const Link link, parts_.journals.Append(core(), Encode(record)));
  if (previous.end != 0 && previous.journal != link.journal) ++parts_.counters.cross_journal_chains;
  file.set_last_record(link);
  file.Apply(std::move(record.changes.front()), record.stamp);
  return {};
}

Status Recorder::Drop(File& file, std::span<const Range> ranges) {
  while (!ranges.empty()) {
    const auto some = ranges.first(std::min(ranges.size(), kMaxRangesPerRecord));
    NEARFS_TRY(Append(file, {.drops = {some.begin(), some.end()}}));
    ranges = ranges.subspan(some.size());
  }
  return {};
}

Status Recorder::SetLastBatch(uint64_t number) {
  const auto append = [&]() -> Status {
    const Record record{.stamp = NextStamp(), .last_batch = number};
    NEARFS_TRY(parts_.journals.Append(core(), Encode(record)));
    return {};
  };
  return WithJournalRoom([&] { return parts_.checkpointer.SetLastBatch(number, append); });
}

Status Recorder::WithJournalRoom(absl::FunctionRef<Status()> attempt) {
  while (true) {
    Status attempted = attempt();
    if (attempted || attempted.error().code != kJournalsFull) return attempted;
    ++parts_.counters.inline_checkpoints;
    NEARFS_TRY(parts_.checkpointer.Run());
  }
}

}  // namespace nearfs::store
