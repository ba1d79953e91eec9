#include "rpc/key_file.h"

#include <fcntl.h>

#include <cstdio>

#include "nearfs/base/io.h"
#include "nearfs/base/range.h"
#include "nearfs/base/text.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::rpc {
namespace {

constexpr size_t kMaxKeyFileBytes = 16 * kKiB;

std::string PathOf(const std::string& folder, std::string_view name) {
  return folder + "/" + std::string(name);
}

Status Replace(const std::string& folder, const std::string& path, std::string_view content) {
  const std::string draft = path + ".new";
  const UniqueFd file(open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600));
  NEARFS_TRY(CheckCall(file.get(), "create"));
  NEARFS_TRY(WriteAt(file.get(), 0, content));
  NEARFS_TRY(CheckCall(fsync(file.get()), "fsync"));
  NEARFS_TRY(CheckCall(rename(draft.c_str(), path.c_str()), "rename"));
  const UniqueFd directory(open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  NEARFS_TRY(CheckCall(directory.get(), "open its folder"));
  return CheckCall(fsync(directory.get()), "fsync its folder");
}

}  // namespace

Result<std::optional<std::string>> ReadKeyFile(const std::string& folder, std::string_view name) {
  const std::string path = PathOf(folder, name);
  const std::string action = "cannot read " + Printable(path);
  const UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file.valid() && errno == ENOENT) return std::nullopt;
  if (!file.valid()) return FailErrno(action);
  std::string content(kMaxKeyFileBytes, '\0');
  const Result<size_t> length = ReadAt(file.get(), 0, content);
  if (!length) return Fail(length.error().Within(action));
  content.resize(*length);
  return content;
}

Status WriteKeyFile(const std::string& folder, std::string_view name, std::string_view content) {
  const std::string path = PathOf(folder, name);
  const Status written = Replace(folder, path, content);
  if (!written) return Fail(written.error().Within("cannot write " + Printable(path)));
  return {};
}

std::unexpected<Error> DamagedKeyFile(const std::string& folder, std::string_view name) {
  return Fail(EIO,
              Printable(PathOf(folder, name)) + " is damaged or missing; restore it from a backup");
}

}  // namespace nearfs::rpc
