#include "cli/export_mark.h"

#include <fcntl.h>

namespace nearfs::cli {
namespace {

constexpr off_t kMarkOffset = 0x6e6561726673;  // "nearfs".

UniqueFd OpenToLock(const Path& directory) {
  return UniqueFd(open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
}

}  // namespace

UniqueFd MarkAsExport(const Path& directory) {
  UniqueFd opened = OpenToLock(directory);
  const struct flock mark{.l_type = F_RDLCK, .l_start = kMarkOffset, .l_len = 1};
  fcntl(opened.get(), F_OFD_SETLK, &mark);
  return opened;
}

std::optional<Path> ExportAround(const Path& path) {
  struct flock found{.l_type = F_WRLCK, .l_start = kMarkOffset, .l_len = 1};
  if (fcntl(OpenToLock(path).get(), F_OFD_GETLK, &found) == 0 && found.l_type == F_RDLCK &&
      found.l_start == kMarkOffset) {
    return path;
  }
  return path.has_relative_path() ? ExportAround(path.parent_path()) : std::nullopt;
}

}  // namespace nearfs::cli
