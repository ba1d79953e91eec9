#include <fcntl.h>

#include <atomic>
#include <filesystem>
#include <thread>
#include <vector>

#include <fmt/format.h>

#include "cli/commands.h"
#include "cli/output.h"
#include "cli/progress_bar.h"
#include "cli/selection.h"
#include "cli/units.h"
#include "nearfs/base/io.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/range.h"

namespace nearfs::cli {
namespace {

// The daemon reads ahead of each, so a few fill any link.
constexpr int kReaders = 8;

struct WarmArguments {
  std::vector<std::string> paths;
  bool pin = false;
};

// Past the kernel's cache, which may have pages that ours has not.
Status ReadWhole(const Path& path, std::string& buffer, std::atomic<uint64_t>& done_bytes) {
  const UniqueFd file(open(path.c_str(), O_RDONLY | O_DIRECT | O_NOFOLLOW | O_CLOEXEC));
  if (!file.valid()) return errno == ENOENT ? Status() : FailErrno("open");
  for (uint64_t at = 0;; at += buffer.size()) {
    NEARFS_ASSIGN(const size_t got, ReadAt(file.get(), at, buffer));
    done_bytes += got;
    if (got < buffer.size()) return {};
  }
}

Status ReadAll(const Selection& selection) {
  std::atomic<size_t> next = 0;
  std::atomic<uint64_t> done_bytes = 0;
  std::atomic<int> running = kReaders;
  Mutex mutex;
  Status outcome;
  const auto read = [&] {
    std::string buffer(kMiB, '\0');
    for (size_t at = next++; at < selection.regular_files.size(); at = next++) {
      const Path& path = selection.regular_files[at];
      const Status status = ReadWhole(path, buffer, done_bytes);
      const MutexLock lock(mutex);
      if (!status && outcome) outcome = Fail(status.error().Within("cannot warm " + Show(path)));
    }
    --running;
  };
  std::vector<std::jthread> readers;
  readers.reserve(kReaders);
  for (int i = 0; i < kReaders; ++i) readers.emplace_back(read);
  for (ProgressBar bar(selection.bytes, FormatSize); running > 0; bar.Show(done_bytes)) {
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
  readers.clear();
  if (!outcome) outcome.error().cause += "; all that could be read is cached";
  return outcome;
}

Status CheckRoom(const Selection& selection) {
  NEARFS_ASSIGN(const admin::Response status, AskMount(selection.mount, StatusRequest()));
  // Eviction starts at 90%.
  const uint64_t room = status.cache_status().cache_capacity_bytes() / 100 * 85;
  if (selection.stored_bytes <= room) return {};
  return Fail(ENOSPC, fmt::format("that is {}, and the cache keeps about {}; warm less, or mount "
                                  "with a larger --cache-size",
                                  FormatSize(selection.stored_bytes), FormatSize(room)));
}

Status Warm(const WarmArguments& arguments) {
  NEARFS_ASSIGN(const Selection selection, Select(arguments.paths));
  NEARFS_TRY(CheckRoom(selection));
  if (arguments.pin) {
    if (const Status pinned = SetPins(selection, true); !pinned) {
      return Fail(pinned.error().code,
                  "cannot pin it all: " + pinned.error().Message() +
                      "; `nearfs evict` some, or mount with a larger --cache-size");
    }
  }
  NEARFS_TRY(ReadAll(selection));
  Print(fmt::format("{} {} in {}.", arguments.pin ? "Pinned" : "Cached",
                    FormatSize(selection.bytes), Count(selection.regular_files.size(), "file")));
  return {};
}

Status Evict(const WarmArguments& arguments) {
  NEARFS_ASSIGN(const Selection selection, Select(arguments.paths));
  return SetPins(selection, false);
}

}  // namespace

void AddWarm(Command& nearfs) {
  Command command = nearfs.Add("warm", "Fill the cache with files, or with whole trees");
  WarmArguments& arguments = command.Runs(Warm);
  command.Arguments("PATH", arguments.paths, "Files and directories of one mount");
  command.Flag("--pin", arguments.pin, "Keep them cached until `nearfs evict`");
  command.Examples({"nearfs warm /mnt/projects/thesis --pin"});
}

void AddEvict(Command& nearfs) {
  Command command = nearfs.Add("evict", "Drop the clean data of files and trees, and their pins");
  command.Arguments("PATH", command.Runs(Evict).paths, "Files and directories of one mount");
  command.Examples({"nearfs evict /mnt/projects/thesis"});
}

}  // namespace nearfs::cli
