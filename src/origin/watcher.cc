#include "origin/watcher.h"

#include <sys/inotify.h>

#include <array>
#include <cstring>
#include <utility>

namespace nearfs::origin {
namespace {

constexpr size_t kSweepStep = 50;
constexpr size_t kHurriedSweepStep = 2000;
// On slow storage, the rest of a poll is left for the next.
constexpr Duration kLongestPoll = std::chrono::milliseconds(100);
constexpr size_t kMaxWatches = 100'000;
constexpr uint32_t kEvents =
    IN_MODIFY | IN_ATTRIB | IN_CLOSE_WRITE | IN_CREATE | IN_DELETE | IN_MOVE | IN_ONLYDIR;

}  // namespace

Watcher::Watcher(Catalog& catalog, Tree& tree, const DelegationTable& table, Clock& clock,
                 bool enabled)
    : catalog_(catalog),
      tree_(tree),
      table_(table),
      clock_(clock),
      enabled_(enabled),
      inotify_(enabled ? inotify_init1(IN_NONBLOCK | IN_CLOEXEC) : -1) {}

void Watcher::Cover(const File& file) {
  if (!enabled_) return;
  if (file.real.attributes().is_directory()) Watch(file.id, file.id);
  for (const wire::Name& name : file.record.names()) Watch(FileId{name.directory()}, file.id);
}

void Watcher::Poll() {
  if (!enabled_) return;
  ReadEvents();
  if (to_sweep_.empty()) Sweep();
  for (const auto& [directory, names] : std::exchange(changed_names_, {})) {
    tree_.CheckNames(directory, names);
  }
  // In rounds, so that busy files cannot keep the others waiting.
  if (to_examine_.empty()) to_examine_.swap(suspects_);
  Examine(to_examine_, kLongestPoll);
  Examine(to_sweep_, kLongestPoll / 4);
}

void Watcher::Examine(absl::btree_set<FileId>& files, Duration longest) {
  const Instant until = clock_.Now() + longest;
  while (!files.empty() && clock_.Now() < until) {
    const FileId id = files.extract(files.begin()).value();
    if (table_.HoldersOf(id).empty()) continue;
    if (const Result<File> file = tree_.Find(id)) Cover(*file);
  }
}

void Watcher::Watch(FileId directory, FileId for_file) {
  if (watched_.contains(directory)) return;
  int watch = -1;
  if (inotify_.valid() && watched_.size() < kMaxWatches) {
    const Result<File> found = tree_.Locate(directory);
    if (!found) return;
    watch = inotify_add_watch(inotify_.get(), found->real.proc_path().c_str(), kEvents);
  }
  if (watch < 0) {
    hurry_ = hurry_next_ = true;
    return;
  }
  // A directory that was moved directly keeps its watch under a new id.
  watched_.erase(std::exchange(directories_[watch], directory));
  watched_.insert(directory);
  suspects_.insert(for_file);  // It may have changed just before the watch began.
}

void Watcher::ReadEvents() {
  std::array<char, 64 * kKiB> buffer{};
  for (ssize_t size = 0; (size = read(inotify_.get(), buffer.data(), buffer.size())) > 0;) {
    inotify_event event{};
    for (size_t at = 0; std::cmp_less(at, size); at += sizeof event + event.len) {
      std::memcpy(&event, &buffer[at], sizeof event);
      if ((event.mask & IN_Q_OVERFLOW) != 0) hurry_ = hurry_next_ = true;
      const auto found = directories_.find(event.wd);
      if (found == directories_.end()) continue;
      const FileId directory = found->second;
      suspects_.insert(directory);
      if ((event.mask & IN_IGNORED) != 0) {
        watched_.erase(directory);
        directories_.erase(found);
      } else if (event.len > 0) {
        const char* name = &buffer[at + sizeof event];
        if ((event.mask & (IN_CREATE | IN_DELETE | IN_MOVE)) != 0)
          changed_names_[directory].insert(name);
        const auto entry = catalog_.Get(rows::Entry(directory, name));
        if (entry) suspects_.insert(FileId{entry->file()});
      }
    }
  }
}

void Watcher::Sweep() {
  const size_t step = hurry_ ? kHurriedSweepStep : kSweepStep;
  const std::vector<FileId> files = table_.FilesAfter(swept_to_, step);
  to_sweep_.insert(files.begin(), files.end());
  swept_to_ = files.size() < step ? kNoFile : files.back();
  if (swept_to_ == kNoFile) hurry_ = std::exchange(hurry_next_, false);
}

}  // namespace nearfs::origin
