#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "nearfs/cache/call.h"
#include "nearfs/model/attributes.h"
#include "nearfs/model/lock_set.h"
#include "nearfs/model/xattrs.h"

namespace nearfs::cache {

struct Name {
  FileId directory{};
  std::string name;
};

// Each `ttl` says how long the kernel may keep that part of an answer.
struct Stat {
  FileId file{};
  Attributes attributes;
  Duration ttl{};
  bool has_acl = false;
};

struct Entry {
  Stat stat;  // Of kNoFile, if there is no such name.
  Duration ttl{};
  bool provisional = false;  // Of the attributes, only the type is sure to be right.
};

struct Opened {
  HandleId handle{};
  bool direct = false;  // Reads and writes must pass the page cache by.
};

struct OpenMode {
  bool read = false;
  bool write = false;
  bool truncate = false;   // For Create only.
  bool exclusive = false;  // For Create only.
};

struct NewFile {
  uint32_t mode = 0;  // With the type.
  uint32_t umask = 0;
  uint64_t rdev = 0;
  std::string target;
};

struct AttributeChange {
  std::optional<uint32_t> mode;
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size;
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
};

enum class RenameMode : uint8_t { kReplace, kNoReplace, kExchange };

struct AclChange {
  FileId file{};
  std::string name;              // kAccessAcl or kDefaultAcl.
  std::string acl;               // Empty to remove it.
  std::vector<uint32_t> groups;  // The caller's supplementary ones.
};

struct SeekRequest {
  FileId file{};
  HandleId handle{};
  uint64_t offset = 0;
  bool for_hole = false;  // Or else for data.
};

struct ReadRequest {
  FileId file{};
  HandleId handle{};
  Range range;             // At most 1 MiB.
  bool for_pages = false;  // The kernel will cache the answer.
};

struct ReadReply {
  std::string_view data;
  // The data ends early because another site has cut the file, which the kernel may not know.
  bool shrank = false;
};

struct WriteRequest {
  FileId file{};
  HandleId handle{};
  uint64_t offset = 0;
  std::string_view data;  // At most 1 MiB. Needed only until Write returns.
  bool append = false;
  bool sync = false;
  bool from_pages = false;  // A store through a shared mapping.
};

struct ListedEntry {
  std::string_view name;
  FileId file{};
  uint32_t type = 0;
  uint64_t next = 0;             // The position from which a listing goes on after this entry.
  const Entry* entry = nullptr;  // What Lookup would reply, if that is given too.
};

// The operations of a mount. Thread-safe. None waits for the network.
//
// A reply runs at most once, on any thread, before or after the operation returns. The files that
// it tells of are locked meanwhile, so no recall can come between a look and its answer; it must
// not block or call the file system. Failures go to the Call. The kernel checks permissions.
class FileSystem {
 public:
  template <typename... Values>
  using Reply = std::function<void(Values...)>;
  // Takes one entry; false if there is no room for it.
  using Lister = std::function<bool(const ListedEntry&)>;

  virtual ~FileSystem() = default;

  virtual void Lookup(const Call::Ptr& call, Name name, Reply<const Entry&> reply) = 0;
  virtual void GetAttributes(const Call::Ptr& call, FileId file, Reply<const Stat&> reply) = 0;
  // For a file handle, which may be of any age, or forged. ESTALE if it names no file. With `up`,
  // the reply is of the directory's parent.
  virtual void Identify(const Call::Ptr& call, FileId file, bool up, Reply<const Stat&> reply) = 0;
  virtual void ReadLink(const Call::Ptr& call, FileId file, Reply<const std::string&> reply) = 0;
  // Lists from a position on, 0 being the start. It may stop early, but never with nothing.
  virtual void List(const Call::Ptr& call, FileId directory, uint64_t position, Lister lister,
                    Reply<> reply) = 0;
  // The same for a few entries, with the lookups of those that cost nothing.
  virtual void ListAndLookUp(const Call::Ptr& call, FileId directory, uint64_t position,
                             Lister lister, Reply<> reply) = 0;
  virtual void MeasureSpace(const Call::Ptr& call, Reply<const wire::Answer::Space&> reply) = 0;

  virtual void Make(const Call::Ptr& call, Name name, NewFile file, Reply<const Entry&> reply) = 0;
  virtual void Create(const Call::Ptr& call, Name name, NewFile file, OpenMode open,
                      Reply<const Entry&, const Opened&> reply) = 0;
  virtual void Link(const Call::Ptr& call, FileId file, Name name, Reply<const Entry&> reply) = 0;
  virtual void Remove(const Call::Ptr& call, Name name, bool directory, Reply<> reply) = 0;
  // The reply says whether the kernel may keep the names.
  virtual void Rename(const Call::Ptr& call, Name from, Name to, RenameMode mode,
                      Reply<bool> reply) = 0;
  virtual void SetAttributes(const Call::Ptr& call, FileId file, AttributeChange change,
                             Reply<const Stat&> reply) = 0;
  virtual void GetXattrs(const Call::Ptr& call, FileId file, Reply<const Xattrs&> reply) = 0;
  virtual void SetXattr(const Call::Ptr& call, wire::Mutation::SetXattr change, Reply<> reply) = 0;
  virtual void SetAcl(const Call::Ptr& call, AclChange change, Reply<> reply) = 0;

  virtual void Open(const Call::Ptr& call, FileId file, OpenMode mode,
                    Reply<const Opened&> reply) = 0;
  virtual void Read(const Call::Ptr& call, const ReadRequest& request,
                    Reply<const ReadReply&> reply) = 0;
  virtual void Write(const Call::Ptr& call, const WriteRequest& request, Reply<> reply) = 0;
  virtual void Allocate(const Call::Ptr& call, wire::Mutation::Allocate change, HandleId handle,
                        Reply<> reply) = 0;
  // As lseek with SEEK_HOLE or SEEK_DATA.
  virtual void Seek(const Call::Ptr& call, const SeekRequest& request, Reply<uint64_t> reply) = 0;
  // Blocks until the cache's disk has the changes to the file, and to all names.
  virtual void Sync(const Call::Ptr& call, FileId file, HandleId handle, Reply<> reply) = 0;
  // Ends an open, and the locks that it still has.
  virtual void Release(FileId file, HandleId handle) = 0;

  // Takes, changes or, with LockType::kNone, drops a lock. EAGAIN for a conflict, unless `wait`.
  virtual void SetLock(const Call::Ptr& call, FileId file, const Lock& lock, bool wait,
                       Reply<> reply) = 0;
  // Replies with a lock that stands in the way, if there is one.
  virtual void TestLock(const Call::Ptr& call, FileId file, const Lock& lock,
                        Reply<const std::optional<Lock>&> reply) = 0;
};

}  // namespace nearfs::cache
