#include "store/disk_store.h"

#include <sched.h>

#include <algorithm>
#include <utility>

#include "store/reader.h"
#include "store/shipping.h"
#include "store/upkeep.h"
#include "store/writer.h"

namespace nearfs::store {
namespace {

unsigned KernelsCore() { return std::max(sched_getcpu(), 0); }

Status CheckLabel(const Label& label) {
  if (label.bytes.size() > kMaxLabelBytes) return Fail(EINVAL, "label too long");
  return {};
}

Status CheckSpan(uint64_t offset, uint64_t bytes) {
  if (bytes > kMaxWriteBytes) return Fail(EINVAL, "too much data for one call");
  if (offset > kWholeFile.end - bytes) return Fail(EFBIG);
  return {};
}

// Wires the parts together, checks arguments, and says which change each call is.
class DiskStore final : public Store {
 public:
  DiskStore(Folder folder, Survey survey, const Layout& layout, const Options& options,
            const Experiment& experiment)
      : counters_(options.counters != nullptr ? *options.counters : own_counters_),
        folder_(std::move(folder)),
        ledger_(std::move(survey.ledger)),
        allocator_(volume(), layout.pool, layout.journals, survey.used, experiment.on_free),
        pool_(volume(), allocator_, counters_),
        journals_(volume(), folder_.checkpoint, health_, counters_),
        committer_(volume(), folder_.checkpoint, journals_, allocator_, health_, counters_),
        files_(folder_.index, options.working_set_bytes, counters_),
        checkpointer_(folder_.checkpoint, folder_.index, files_, journals_, committer_, health_,
                      counters_),
        recorder_({files_, journals_, checkpointer_, allocator_, *ledger_, counters_},
                  folder_.checkpoint.generation,
                  options.current_core ? options.current_core : KernelsCore, experiment.fault),
        evictor_(recorder_, *ledger_, allocator_, committer_, counters_),
        reader_(files_, volume(), ledger_->chunks(), recorder_, counters_),
        writer_(recorder_, pool_, *ledger_, evictor_, counters_),
        upkeep_(options.background, volume(), committer_, checkpointer_, evictor_) {}

  Result<std::optional<FileInfo>> Describe(FileId id) override {
    return Ask(id, [](const File& file) {
      return file.known() ? std::optional(file.header().info) : std::nullopt;
    });
  }

  Result<std::vector<FileId>> HeldFiles() override { return ledger_->HeldFiles(); }

  Result<bool> Read(FileId id, uint64_t offset, std::span<char> out) override {
    return reader_.Read(id, offset, out);
  }

  Result<std::vector<Range>> Missing(FileId id, Range range) override {
    return Ask(id, [&](const File& file) {
      if (file.known()) range.end = std::min(range.end, file.size());
      return file.extents().Gaps(range);
    });
  }

  Result<std::vector<Range>> Holes(FileId id, Range range) override {
    return Ask(id, [&](const File& file) { return file.extents().Holes(range); });
  }

  Status Reset(FileId id, const FileInfo& info) override {
    NEARFS_TRY(CheckLabel(info.label));
    NEARFS_TRY(CheckSpan(info.size, 0));
    return Update(id, [&](File& file) {
      return recorder_.Append(file, {.forget = true, .size = info.size, .label = info.label});
    });
  }

  Status Erase(FileId id) override {
    return Update(id, [&](File& file) {
      return file.known() ? recorder_.Append(file, {.forget = true}) : Status();
    });
  }

  Status Relabel(FileId id, const Label& label) override {
    NEARFS_TRY(CheckLabel(label));
    return Update(id, [&](File& file) -> Status {
      NEARFS_TRY(RequireKnown(file));
      if (label == file.header().info.label) return {};
      return recorder_.Append(file, {.label = label});
    });
  }

  Status Outdate(FileId id, Range range, const FileInfo& info) override {
    NEARFS_TRY(CheckLabel(info.label));
    NEARFS_TRY(CheckSpan(info.size, 0));
    return Update(id, [&](File& file) -> Status {
      NEARFS_TRY(RequireKnown(file));
      if (file.GetBacklog().dirty) return Fail(EINVAL, "a dirty file cannot be out of date");
      Change change{.size = info.size, .label = info.label};
      if (range.Overlaps(kWholeFile)) change.drops.push_back(range.Intersect(kWholeFile));
      return recorder_.Append(file, std::move(change));
    });
  }

  Status Fill(FileId id, uint64_t offset, std::string_view data) override {
    NEARFS_TRY(CheckSpan(offset, data.size()));
    NEARFS_TRY(health_.Check());
    return Changed(writer_.Fill(id, offset, data), data.size());
  }

  Status FillHole(FileId id, Range range) override { return Changed(writer_.FillHole(id, range)); }

  Status Write(FileId id, uint64_t offset, std::string_view data, const Label& label,
               bool urgent) override {
    NEARFS_TRY(CheckLabel(label));
    NEARFS_TRY(CheckSpan(offset, data.size()));
    NEARFS_TRY(health_.Check());
    if (data.empty()) return Punch(id, {}, label);
    return Changed(writer_.Write(id, offset, data, label, urgent), data.size());
  }

  Status Resize(FileId id, uint64_t size, const Label& label) override {
    NEARFS_TRY(CheckLabel(label));
    NEARFS_TRY(CheckSpan(size, 0));
    return Update(id, [&](File& file) -> Status {
      NEARFS_TRY(RequireKnown(file));
      Change change{.dirties = true, .size = size, .label = label};
      if (size > file.size()) change.puts.push_back({.range = {.begin = file.size(), .end = size}});
      return recorder_.Append(file, std::move(change));
    });
  }

  Status Punch(FileId id, Range range, const Label& label) override {
    NEARFS_TRY(CheckLabel(label));
    return Update(id, [&](File& file) -> Status {
      NEARFS_TRY(RequireKnown(file));
      if (range.end > file.size()) return Fail(EINVAL, "hole beyond the end of the file");
      Change change{.dirties = true, .label = label};
      if (!range.empty()) change.puts.push_back({.range = range});
      return recorder_.Append(file, std::move(change));
    });
  }

  Status Commit(FileId id) override {
    NEARFS_ASSIGN(const Link last, Ask(id, [](const File& file) { return file.last_record(); }));
    return committer_.Commit(last);
  }

  Status CommitAll() override { return committer_.CommitAll(); }

  Result<Backlog> BacklogOf(FileId id) override {
    return Ask(id, [](const File& file) { return file.GetBacklog(); });
  }

  Result<Shipment> TakeUnsent(FileId id, uint64_t max_bytes) override {
    Shipment shipment;
    const auto take = [&](File& file) -> Status {
      NEARFS_TRY(RequireKnown(file));
      shipment = TakeShipment(file, volume(), max_bytes, counters_);
      return {};
    };
    NEARFS_TRY(recorder_.Update(id, take));
    return shipment;
  }

  Status MarkClean(FileId id, const Shipment::Receipt& receipt) override {
    return Update(id, [&](File& file) -> Status {
      while (file.GetBacklog().dirty) {
        Settlement settlement = SettleShipment(file, receipt);
        NEARFS_TRY(recorder_.Append(file, std::move(settlement.change)));
        if (settlement.complete) break;
      }
      return {};
    });
  }

  Status Requeue(FileId id, const Shipment::Receipt& receipt) override {
    return recorder_.Update(id, [&](File& file) {
      RequeueShipment(file, receipt);
      return Status();
    });
  }

  uint64_t LastBatch() const override { return checkpointer_.last_batch(); }
  Status SetLastBatch(uint64_t number) override { return Changed(recorder_.SetLastBatch(number)); }

  Usage GetUsage() const override {
    const Status health = health_.Check();
    return {.capacity_bytes = allocator_.capacity_bytes(),
            .used_bytes = allocator_.used_bytes(),
            .pinned_bytes = ledger_->pinned_bytes(),
            .dirty_bytes = static_cast<uint64_t>(ledger_->total().dirty_bytes),
            .wants_write_back = ledger_->WantsWriteBack(),
            .failure = health ? std::nullopt : std::optional(health.error())};
  }

 private:
  Volume& volume() const { return *folder_.volume; }

  template <typename Question, typename Answer = std::invoke_result_t<Question, const File&>>
  Result<Answer> Ask(FileId id, Question question) {
    Answer answer;
    NEARFS_TRY(files_.View(id, [&](const File& file) {
      answer = question(file);
      return Status();
    }));
    return answer;
  }

  Status Update(FileId id, absl::FunctionRef<Status(File&)> edit) {
    return Changed(recorder_.Update(id, edit));
  }

  Status Changed(Status outcome, uint64_t placed_bytes = 0) {
    if (outcome) upkeep_.AfterChange(placed_bytes);
    return outcome;
  }

  Counters own_counters_;
  Counters& counters_;
  Folder folder_;
  Health health_;
  const std::unique_ptr<Ledger> ledger_;
  Allocator allocator_;
  Pool pool_;
  Journals journals_;
  Committer committer_;
  FileTable files_;
  Checkpointer checkpointer_;
  Recorder recorder_;
  Evictor evictor_;
  Reader reader_;
  Writer writer_;
  Upkeep upkeep_;  // Last, so that its work has ended before anything else goes.
};

}  // namespace

std::unique_ptr<Store> StartStore(Folder folder, Survey survey, const Layout& layout,
                                  const Options& options, const Experiment& experiment) {
  return std::make_unique<DiskStore>(std::move(folder), std::move(survey), layout, options,
                                     experiment);
}

}  // namespace nearfs::store
