#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/result.h"
#include "nearfs/base/unique_fd.h"
#include "nearfs/model/attributes.h"
#include "nearfs/model/xattrs.h"
#include "nearfs/origin_state.pb.h"

namespace nearfs::origin {

// A file of any type in the export, held by an O_PATH descriptor, with what stat last said of it.
// No call follows a symlink or leaves the directory that it starts from.
class RealFile {
 public:
  static Result<RealFile> OpenRoot(const std::string& path);

  // The file at a path of any length below this directory. An empty path gives the same file.
  Result<RealFile> Below(const std::vector<std::string>& path) const;
  Result<RealFile> Child(const std::string& name) const { return Below({name}); }

  // For I/O. An owner may open its file whatever the mode says, as the mode was already checked at
  // the cache when the file was opened there.
  Result<UniqueFd> Open(int flags) const;
  // Whether Open may have to change the mode for a moment, and so the fingerprint.
  bool MayLendPermissions() const;
  Result<std::vector<std::string>> ReadDirectory() const;
  Result<std::string> ReadLink() const;
  // Those that are shared and can be read, up to the limit.
  Xattrs ReadXattrs() const;

  // Each changes only what differs, and leaves `attributes` out of date until Restat.
  Status SetOwner(uint32_t uid, uint32_t gid) const;
  Status SetMode(uint32_t mode) const;
  Status SetTimes(std::optional<Timestamp> atime, std::optional<Timestamp> mtime) const;
  // Removing one that is not there does no harm.
  Status SetXattr(const wire::Mutation::SetXattr& change) const;
  // For regular files and directories. Others are flushed with their directory.
  Status Flush() const;
  Status Restat();

  int fd() const { return fd_.get(); }
  std::string proc_path() const;
  const Attributes& attributes() const { return attributes_; }
  state::Identity identity() const;
  bool Is(const state::Identity& identity) const;
  uint64_t device() const { return device_; }
  bool IsSameAs(const RealFile& other) const;
  // Differs after any change to the file that a system call makes, but for reads. It leaves out
  // mtime.
  uint64_t fingerprint() const;

 private:
  static Result<RealFile> Adopt(UniqueFd fd);
  // Runs a system call, and again with the owner's permissions if it lacks them.
  Result<int> AsOwner(std::string_view action, const std::function<int()>& call) const;

  UniqueFd fd_;
  Attributes attributes_;
  uint64_t device_ = 0;
  uint64_t inode_ = 0;
  int64_t birth_ns_ = 0;
};

// Whether an error of RealFile::Below means that no such file is there.
bool IsAbsence(const Error& error);

}  // namespace nearfs::origin
