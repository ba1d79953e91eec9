#include "nearfs/store/open.h"

#include <algorithm>
#include <thread>
#include <utility>

#include <absl/strings/str_cat.h>

#include "store/disk_store.h"
#include "store/experiment.h"
#include "store/folder.h"
#include "store/recovery.h"
#include "store/survey.h"

namespace nearfs::store {
namespace {

constexpr uint64_t kMaxDefaultSizeBytes = 100 * kGiB;
constexpr uint64_t kMaxSizeBytes = uint64_t{1} << 50;

Status CheckOptions(const Options& options) {
  if (options.size_bytes != 0 && options.size_bytes < kMinSizeBytes) {
    return Fail(EINVAL, absl::StrCat("a cache needs at least ", kMinSizeBytes / kMiB, " MiB"));
  }
  if (options.size_bytes > kMaxSizeBytes) return Fail(EINVAL, "a cache can have at most 1 PiB");
  if (options.journals < 0 || options.journals > kMaxJournals) {
    return Fail(EINVAL, absl::StrCat("a cache can have from 1 to ", kMaxJournals, " journals"));
  }
  return {};
}

Result<uint64_t> DefaultSize(Disk& disk, const std::string& path) {
  NEARFS_ASSIGN(const uint64_t free_bytes, disk.FreeBytes(path));
  return std::clamp(RoundDown(free_bytes / 4, kMiB), kMinSizeBytes, kMaxDefaultSizeBytes);
}

int CountJournals(const Options& options) {
  if (options.journals != 0) return options.journals;
  return std::clamp(static_cast<int>(std::thread::hardware_concurrency()), 1, kMaxJournals);
}

// Brings a recovered folder into `layout`, and starts its journals.
Result<Survey> Arrange(Folder& folder, const Layout& layout, Counters& counters) {
  NEARFS_ASSIGN(Survey survey, Survey::Take(folder, layout));
  if (layout.size_bytes < folder.checkpoint.size_bytes && !survey.ledger->DirtyFits()) {
    return Fail(ENOSPC,
                absl::StrCat("the cache cannot shrink to ", layout.size_bytes / kMiB,
                             " MiB while it holds ", survey.ledger->total().dirty_bytes / kMiB,
                             " MiB that the origin does not have; mount it at its present ",
                             folder.checkpoint.size_bytes / kMiB, " MiB and flush it first"));
  }
  Volume& volume = *folder.volume;
  NEARFS_ASSIGN(const uint64_t volume_bytes, volume.Size());
  if (volume_bytes < layout.pool.end) NEARFS_TRY(volume.Resize(layout.pool.end));
  if (!survey.misplaced.empty()) {
    NEARFS_TRY(Relocate(folder, layout, survey, counters));
    NEARFS_ASSIGN(survey, Survey::Take(folder, layout));
  }
  if (volume_bytes > layout.pool.end) NEARFS_TRY(volume.Resize(layout.pool.end));
  NEARFS_TRY(volume.Provision({.begin = 0, .end = layout.pool.begin}));

  Checkpoint& checkpoint = folder.checkpoint;
  checkpoint.size_bytes = layout.size_bytes;
  checkpoint.journal_bytes = layout.journal_bytes;
  checkpoint.starts = checkpoint.committed = Positions(layout.journals);
  NEARFS_TRY(folder.Save());
  return survey;
}

}  // namespace

Result<std::unique_ptr<Store>> Open(const Options& options) { return Open(options, {}); }

Result<std::unique_ptr<Store>> Open(const Options& options, const Experiment& experiment) {
  NEARFS_TRY(CheckOptions(options));
  Disk& disk = options.disk != nullptr ? *options.disk : SystemDisk();
  Counters uncounted;
  Counters& counters = options.counters != nullptr ? *options.counters : uncounted;

  NEARFS_ASSIGN(const bool exists, Folder::Exists(disk, options.path));
  NEARFS_TRY(disk.MakeFolder(options.path));
  NEARFS_ASSIGN(const uint64_t default_size, DefaultSize(disk, options.path));
  uint64_t size_bytes = options.size_bytes == 0 && !exists ? default_size : options.size_bytes;
  NEARFS_ASSIGN(Folder folder, Folder::Open(disk, options.path, size_bytes));
  if (size_bytes == 0) size_bytes = folder.checkpoint.size_bytes;
  if (size_bytes == 0) size_bytes = default_size;  // Its creation was cut short.

  NEARFS_ASSIGN(const bool damaged, Recover(folder, OnDamage::kStop, counters));
  if (damaged) {
    return Fail(EUCLEAN,
                "the cache's journals are damaged; `nearfs check --repair` keeps what "
                "can be kept");
  }
  const Layout layout = experiment.layout.value_or(Layout::For(size_bytes, CountJournals(options)));
  NEARFS_ASSIGN(Survey survey, Arrange(folder, layout, counters));
  return StartStore(std::move(folder), std::move(survey), layout, options, experiment);
}

}  // namespace nearfs::store
