#include "cli/mount_table.h"

#include <sys/sysmacros.h>

#include <algorithm>
#include <deque>
#include <fstream>
#include <string>

#include <absl/strings/escaping.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>
#include <absl/strings/strip.h>

#include "nearfs/base/text.h"
#include "nearfs/fuse/mount.h"

namespace nearfs::cli {
namespace {

constexpr int kMaxSymlinks = 40;

// ID PARENT MAJOR:MINOR ROOT MOUNTPOINT OPTIONS [TAG...] - TYPE SOURCE SUPER-OPTIONS
struct Line {
  std::string mountpoint;
  std::optional<MountEntry> ours;
};

Line ParseLine(absl::string_view text) {
  const std::vector<std::string> fields = absl::StrSplit(text, ' ');
  Line line;
  // The kernel writes white space and backslashes in octal.
  if (fields.size() < 10 || !absl::CUnescape(fields[4], &line.mountpoint)) return line;
  if (fields[fields.size() - 3] != fuse::kMountType) return line;

  const std::pair<std::string, std::string> numbers = absl::StrSplit(fields[2], ':');
  unsigned major = 0;
  unsigned minor = 0;
  if (!absl::SimpleAtoi(numbers.first, &major) || !absl::SimpleAtoi(numbers.second, &minor)) {
    return line;
  }
  for (absl::string_view option : absl::StrSplit(fields.back(), ',')) {
    uid_t owner = 0;
    if (absl::ConsumePrefix(&option, "user_id=") && absl::SimpleAtoi(option, &owner)) {
      line.ours = {.mountpoint = line.mountpoint, .device = makedev(major, minor), .owner = owner};
    }
  }
  return line;
}

}  // namespace

Result<MountTable> MountTable::Read() {
  std::ifstream file("/proc/self/mountinfo");
  std::string text;
  if (!std::getline(file, text, '\0')) {
    return Fail(EIO, "cannot read /proc/self/mountinfo; mount /proc");
  }
  return MountTable(text);
}

MountTable::MountTable(std::string_view mountinfo) {
  for (const absl::string_view text : absl::StrSplit(std::string(mountinfo), '\n')) {
    const Line line = ParseLine(text);
    std::erase_if(mounts_, [&](const MountEntry& below) {
      return below.mountpoint.native() == line.mountpoint;
    });
    if (line.ours) mounts_.push_back(*line.ours);
  }
}

Result<Path> MountTable::Resolve(const Path& path) const {
  std::error_code error;
  const Path whole = std::filesystem::absolute(path, error);
  if (error) return Fail(Error{.code = error.value()}.Within("cannot resolve " + Show(path)));

  std::deque<Path> rest(whole.begin(), whole.end());
  Path resolved;
  for (int symlinks = 0; !rest.empty();) {
    const Path part = std::move(rest.front());
    rest.pop_front();
    if (part.empty() || part == ".") continue;
    resolved = part == ".." ? resolved.parent_path() : resolved / part;
    if (Around(resolved)) continue;

    const Path target = std::filesystem::read_symlink(resolved, error);
    if (error) continue;
    if (++symlinks > kMaxSymlinks) return Fail(Error{.code = ELOOP}.Within(Show(path)));
    rest.insert(rest.begin(), target.begin(), target.end());
    resolved = resolved.parent_path();
  }
  return resolved;
}

std::optional<MountEntry> MountTable::At(const Path& mountpoint) const {
  const auto found = std::ranges::find(mounts_, mountpoint, &MountEntry::mountpoint);
  if (found == mounts_.end()) return std::nullopt;
  return *found;
}

std::optional<MountEntry> MountTable::Around(const Path& path) const {
  if (auto mount = At(path)) return mount;
  if (!path.has_relative_path()) return std::nullopt;
  return Around(path.parent_path());
}

std::optional<MountEntry> MountTable::WithDevice(dev_t device) const {
  const auto found = std::ranges::find(mounts_, device, &MountEntry::device);
  if (found == mounts_.end()) return std::nullopt;
  return *found;
}

bool IsWithin(const Path& path, const Path& folder) {
  return std::ranges::mismatch(folder, path).in1 == folder.end();
}

std::string Show(const Path& path) { return Printable(path.native()); }

}  // namespace nearfs::cli
