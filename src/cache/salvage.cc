#include "cache/salvage.h"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <climits>

#include <absl/strings/str_split.h>
#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include "cache/labels.h"
#include "nearfs/base/io.h"
#include "nearfs/base/text.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::cache {
namespace {

constexpr size_t kMaxCauseBytes = 200;
constexpr uint64_t kPageBytes = 4 * kKiB;

bool IsRelativePath(const std::string& path) {
  const std::vector<std::string> names = absl::StrSplit(path, '/');
  return path.size() < PATH_MAX &&
         std::ranges::all_of(names, [](const auto& name) { return CheckName(name).has_value(); });
}

// Makes a new file at `path`, or beside it if that is taken, and says where. With a target it makes
// a symlink, and returns no descriptor.
Result<UniqueFd> CreateBelow(int folder, std::string& path, uint32_t mode,
                             const std::string& target) {
  const std::vector<std::string> names = absl::StrSplit(path, '/');
  UniqueFd parent;
  for (size_t i = 0; i + 1 < names.size(); ++i) {
    if (mkdirat(folder, names[i].c_str(), ACCESSPERMS) == 0) fsync(folder);
    parent =
        UniqueFd(openat(folder, names[i].c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    if (!parent.valid()) return FailErrno("make the folder " + Printable(names[i]));
    folder = parent.get();
  }
  path.resize(path.size() - names.back().size());
  for (int copy = 1;; ++copy) {
    const std::string name =
        copy == 1 ? names.back() : fmt::format("{}.~{}~", names.back().substr(0, 240), copy);
    constexpr int kFlags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
    UniqueFd file(target.empty() ? openat(folder, name.c_str(), kFlags, mode) : -1);
    const bool made =
        target.empty() ? file.valid() : symlinkat(target.c_str(), folder, name.c_str()) == 0;
    if (!made && errno == EEXIST) continue;
    if (!made) return FailErrno("create");
    NEARFS_TRY(CheckCall(fsync(folder), "fsync"));
    path += name;
    return file;
  }
}

// Returns how many bytes could not be read. Those and all zeros become holes.
Result<uint64_t> Copy(store::Store& store, FileId id, Range range, uint64_t step, int out) {
  uint64_t unreadable = 0;
  std::string buffer;
  for (uint64_t at = range.begin; at < range.end; at += step) {
    buffer.resize(std::min(step, range.end - at));
    if (store.Read(id, at, buffer) == true) {
      if (buffer.find_first_not_of('\0') != std::string::npos) NEARFS_TRY(WriteAt(out, at, buffer));
    } else if (step > kPageBytes) {
      NEARFS_ASSIGN(const uint64_t lost,
                    Copy(store, id, Range::At(at, buffer.size()), kPageBytes, out));
      unreadable += lost;
    } else {
      unreadable += buffer.size();
    }
  }
  return unreadable;
}

Status ExportOne(store::Store& store, FileId id, const state::File& label, int folder,
                 report::SalvageList::Item& item) {
  const Attributes attributes = FromWire(label.attributes());
  NEARFS_ASSIGN(const UniqueFd out,
                CreateBelow(folder, *item.mutable_path(), (attributes.mode & ACCESSPERMS) | S_IRUSR,
                            label.salvaged().target()));
  if (!out.valid()) return {};
  RangeSet present(Range::At(0, item.size()));
  NEARFS_ASSIGN(const std::vector<Range> missing, store.Missing(id, Range::At(0, item.size())));
  for (const Range range : missing) present.Remove(range);
  for (const Range range : present.ranges()) {
    NEARFS_ASSIGN(const uint64_t lost, Copy(store, id, range, kMiB, out.get()));
    item.set_missing_bytes(item.missing_bytes() + lost);
  }
  NEARFS_TRY(CheckCall(ftruncate(out.get(), static_cast<off_t>(item.size())), "truncate"));
  const std::array times = {ToTimespec(attributes.atime), ToTimespec(attributes.mtime)};
  NEARFS_TRY(CheckCall(futimens(out.get(), times.data()), "set times"));
  return CheckCall(fsync(out.get()), "fsync");
}

}  // namespace

Status Salvage::Load(FileId key) {
  NEARFS_ASSIGN(const store::Backlog backlog, store_.BacklogOf(key));
  const MutexLock lock(mutex_);
  ids_.push_back(key);
  ++files_;
  dirty_bytes_ += backlog.dirty_bytes;
  return {};
}

Status Salvage::Keep(const Node& node, const std::string& path, const Error& cause) {
  state::File label;
  *label.mutable_attributes() = ToWire(node.attributes);
  state::File::Salvaged& why = *label.mutable_salvaged();
  why.set_path(IsRelativePath(path) ? path : fmt::format("lost+found/{}", Raw(node.id)));
  why.set_cause(cause.Message().substr(0, kMaxCauseBytes));
  if (why.path().size() + node.target.size() < PATH_MAX) why.set_target(node.target);
  why.set_since_unix_seconds(clock_.WallTime().seconds);
  NEARFS_TRY(store_.Relabel(node.key, {.bytes = label.SerializeAsString(), .held = true}));
  spdlog::error("changes to {} are kept for `nearfs salvage`: {}", Printable(why.path()),
                Printable(why.cause()));
  std::ignore = Load(node.key);  // The next mount finds it in any case.
  return {};
}

Result<report::SalvageList> Salvage::List() {
  const MutexLock lock(use_);
  report::SalvageList list;
  state::File label;
  for (const FileId id : Ids()) {
    NEARFS_ASSIGN(*list.add_items(), Describe(id, label));
  }
  return list;
}

Result<report::SalvageList> Salvage::Export(int folder_fd) {
  const MutexLock lock(use_);
  report::SalvageList list;
  state::File label;
  for (const FileId id : Ids()) {
    report::SalvageList::Item& item = *list.add_items();
    NEARFS_ASSIGN(item, Describe(id, label));
    const Status status = ExportOne(store_, id, label, folder_fd, item);
    if (!status) return Fail(status.error().Within(Printable(label.salvaged().path())));
  }
  return list;
}

Result<report::SalvageList> Salvage::Discard() {
  const MutexLock use(use_);
  report::SalvageList list;
  state::File label;
  for (const FileId id : Ids()) {
    report::SalvageList::Item& item = *list.add_items();
    NEARFS_ASSIGN(item, Describe(id, label));
    NEARFS_TRY(store_.Erase(id));
    const MutexLock lock(mutex_);
    std::erase(ids_, id);
    --files_;
    dirty_bytes_ -= item.dirty_bytes();
  }
  NEARFS_TRY(store_.CommitAll());
  return list;
}

std::vector<FileId> Salvage::Ids() {
  const MutexLock lock(mutex_);
  return ids_;
}

Result<report::SalvageList::Item> Salvage::Describe(FileId id, state::File& label) {
  NEARFS_ASSIGN(const std::optional<store::FileInfo> info, store_.Describe(id));
  if (!info || !label.ParseFromString(info->label.bytes)) {
    return Fail(EIO, "a salvaged file's label is damaged");
  }
  NEARFS_ASSIGN(const store::Backlog backlog, store_.BacklogOf(id));
  NEARFS_ASSIGN(const std::vector<Range> missing, store_.Missing(id, Range::At(0, info->size)));
  report::SalvageList::Item item;
  item.set_path(label.salvaged().path());
  item.set_size(info->size);
  item.set_dirty_bytes(backlog.dirty_bytes);
  for (const Range range : missing) item.set_missing_bytes(item.missing_bytes() + range.size());
  item.set_since_unix_seconds(label.salvaged().since_unix_seconds());
  item.set_cause(label.salvaged().cause());
  return item;
}

}  // namespace nearfs::cache
