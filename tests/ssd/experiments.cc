#include "ssd/experiments.h"

#include <cstdio>
#include <cstdlib>
#include <functional>
#include <random>
#include <set>
#include <string>

#include "store/experiment.h"
#include "store/sim_disk.h"

namespace nearfs::ssd {
namespace {

using store::DiskEvent;

// What a write costs outside of the store's locks: FUSE, the engine, checksums. An assumption.
constexpr Duration kCallTime = std::chrono::microseconds(10);

thread_local unsigned this_core = 0;

template <typename T>
T Must(Result<T> result) {
  if (!result) {
    std::fprintf(stderr, "%s\n", result.error().Message().c_str());
    std::abort();
  }
  if constexpr (!std::is_void_v<T>) return *std::move(result);
}

double Ratio(uint64_t amount, uint64_t of) {
  return static_cast<double>(amount) / static_cast<double>(of);
}

// The contents are in memory, and the machine gives the timing. For the machine's tasks.
class ModelledStore {
 public:
  ModelledStore(Machine& machine, uint64_t size_bytes, int journals,
                const store::Experiment& experiment = {})
      : disk_(Observe(contents_, [&machine](const DiskEvent& event) { machine.Perform(event); })),
        store_(Must(Open({.path = "/store",
                          .size_bytes = size_bytes,
                          .journals = journals,
                          .disk = disk_.get(),
                          .background = &machine.cores(),
                          .current_core = [] { return this_core; }},
                         experiment))) {}

  store::Store* operator->() { return store_.get(); }

  void Write(FileId file, Range range) {
    if (!Must(store_->Describe(file))) Must(store_->Reset(file, {.label = label_}));
    Must(store_->Write(file, range.begin, std::string(range.size(), 'x'), label_, false));
    dirty_.insert(file);
  }

  // To an origin that answers at once.
  void WriteBack() {
    for (const FileId file : std::exchange(dirty_, {})) {
      while (Must(store_->BacklogOf(file)).unsent) {
        Must(store_->MarkClean(file, Must(store_->TakeUnsent(file, 4 * kMiB)).receipt));
      }
    }
  }

 private:
  const store::Label label_{.bytes = std::string(100, 'l')};
  store::SimDisk contents_{1};
  const std::unique_ptr<store::Disk> disk_;
  const std::unique_ptr<store::Store> store_;
  std::set<FileId> dirty_;
};

// Data journalling at its cheapest: no metadata, no descriptor blocks, no index,
// and one sync for a commit. Home pages that are rewritten between checkpoints are written once.
class CopyingJournal {
 public:
  CopyingJournal(Machine& machine, uint64_t size_bytes)
      : machine_(machine),
        ring_bytes_(size_bytes / 8),
        home_bytes_(store::Layout::For(size_bytes, 1).pool.size() / kMiB * kMiB - ring_bytes_) {
    machine_.Perform({DiskEvent::Action::kSize, "journal", Range::At(0, ring_bytes_)});
    machine_.Perform({DiskEvent::Action::kSize, "home", Range::At(0, home_bytes_)});
  }

  void WriteAndCommit(Range range) {
    const uint64_t transaction = range.size() + store::kBlockBytes;  // With its commit block.
    if (head_ + transaction > ring_bytes_) {
      machine_.Perform({DiskEvent::Action::kSync, "home"});
      head_ = 0;
    }
    machine_.Perform({DiskEvent::Action::kWrite, "journal", Range::At(head_, transaction)});
    machine_.Perform({DiskEvent::Action::kSync, "journal"});
    head_ += transaction;
    machine_.Perform(
        {DiskEvent::Action::kWrite, "home", Range::At(range.begin % home_bytes_, range.size())});
  }

 private:
  Machine& machine_;
  const uint64_t ring_bytes_;
  const uint64_t home_bytes_;
  uint64_t head_ = 0;
};

// The `client` preset's spare, with blocks small enough for there to be hundreds.
Drive DriveOfSize(uint64_t bytes) {
  Drive drive{.geometry = {.channels = 4, .dies = 2, .pages = 8}, .over_provisioning = 0.07};
  drive.Resize(bytes);
  Must(Validate(drive));
  return drive;
}

// `commit` gets each write, as if the files lay end to end.
WearOutcome MeasureWear(const WearLoad& load, Machine& machine,
                        const std::function<void(Range)>& commit) {
  std::mt19937_64 random(1);
  uint64_t written = 0;
  const auto write_until = [&](uint64_t total) {
    for (; written < total; written += load.write_bytes) {
      const bool rewrites = load.rewritten_bytes != 0 && written >= load.rewritten_bytes;
      const uint64_t at = rewrites ? random() % load.rewritten_bytes : written;
      commit(Range::At(RoundDown(at, load.write_bytes), load.write_bytes));
    }
  };
  write_until(2 * load.drive_bytes);
  const Writes before = machine.writes();
  write_until((2 * load.drive_bytes) + (2 * load.cache_bytes));
  const Writes steady = machine.writes().Since(before);
  return {.to_drive = Ratio(steady.host_bytes, 2 * load.cache_bytes),
          .to_flash = Ratio(steady.flash_bytes, 2 * load.cache_bytes)};
}

}  // namespace

AppendOutcome RunAppends(const AppendLoad& load) {
  Machine machine(load.machine);
  Cores& cores = machine.cores();
  AppendOutcome outcome;
  cores.Run([&] {
    ModelledStore store(machine, 1 * kGiB, load.journals);
    const Instant start = cores.now();
    const Writes before = machine.writes();
    uint64_t begun = 0;
    int running = load.cores;
    for (int core = 0; core < load.cores; ++core) {
      cores.Post([&, core] {
        this_core = core;
        const FileId file{this_core + 1};
        for (uint64_t at = 0; begun++ < load.appends; at += store::kBlockBytes) {
          cores.Sleep(kCallTime);
          store.Write(file, Range::At(at, store::kBlockBytes));
          if (load.commits) Must(store->Commit(file));
        }
        if (--running == 0) cores.WakeOne(&running);
      });
    }
    cores.Wait(&running);
    const std::chrono::duration<double> elapsed = cores.now() - start;
    Must(store->CommitAll());
    outcome = {.appends_per_second = static_cast<double>(load.appends) / elapsed.count(),
               .flash_bytes_per_byte = Ratio(machine.writes().Since(before).flash_bytes,
                                             load.appends * store::kBlockBytes)};
  });
  return outcome;
}

WearOutcome RunWear(const WearLoad& load, Design design) {
  Machine machine({.drive = DriveOfSize(load.drive_bytes)});
  WearOutcome outcome;
  machine.cores().Run([&] {
    if (design == Design::kCopyingJournal) {
      CopyingJournal journal(machine, load.cache_bytes);
      outcome = MeasureWear(load, machine, [&](Range range) { journal.WriteAndCommit(range); });
      return;
    }
    store::Experiment experiment;
    if (design == Design::kInPlaceWithTrim) {
      experiment.on_free = [&](Range blocks) { machine.Trim("volume", blocks); };
    }
    ModelledStore store(machine, load.cache_bytes, 1, experiment);
    outcome = MeasureWear(load, machine, [&](Range range) {
      const FileId file{1 + (range.begin / load.file_bytes)};
      store.Write(file, Range::At(range.begin % load.file_bytes, range.size()));
      Must(store->Commit(file));
      if (store->GetUsage().wants_write_back) store.WriteBack();
    });
  });
  return outcome;
}

}  // namespace nearfs::ssd
