#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include <absl/container/btree_map.h>

#include "nearfs/base/clock.h"
#include "nearfs/base/database.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/result.h"
#include "nearfs/model/protocol.h"
#include "nearfs/origin_state.pb.h"

namespace nearfs::origin {

// A key whose value is a `Record`.
template <typename Record>
struct Row {
  Key key;
};

// The tables. A row made from fewer parts is a prefix, to scan.
namespace rows {

inline Row<state::Header> Header() { return {Key('h')}; }
inline Row<state::Intent> Intent() { return {Key('i')}; }
inline Row<state::Replay> Replay() { return {Key('j')}; }
inline Row<state::ReplayProgress> ReplayProgress() { return {Key('k')}; }
inline Row<wire::Mark> Run(uint64_t run) { return {Key('e').Add(run)}; }
inline Row<state::File> File(FileId file) { return {Key('f').Add(file)}; }

inline Row<state::Entry> Entries(FileId directory) { return {Key('n').Add(directory)}; }
inline Row<state::Entry> Entry(FileId directory, std::string_view name) {
  return {Entries(directory).key.Add(PositionOf(name)).Add(name)};
}

// By real inode number, to recognise hard links.
inline Row<state::Entry> Inodes(uint64_t inode) { return {Key('r').Add(inode)}; }
inline Row<state::Entry> Inode(uint64_t inode, FileId file) {
  return {Inodes(inode).key.Add(file)};
}

inline Row<state::Entry> AllParked() { return {Key('u')}; }
inline Row<state::Entry> Parked(FileId file) { return {AllParked().key.Add(file)}; }

inline Row<state::Xld> Xlds() { return {Key('x')}; }
inline Row<state::Xld> Xld(FileId file) { return {Xlds().key.Add(file)}; }

inline Row<state::Peer> Peers() { return {Key('p')}; }
inline Row<state::Peer> Peer(PeerId peer) { return {Peers().key.Add(peer)}; }

inline Row<state::Revocation> Revocations(PeerId peer) { return {Key('v').Add(peer)}; }
inline Row<state::Revocation> Revocation(PeerId peer, GrantId grant) {
  return {Revocations(peer).key.Add(grant)};
}

inline Row<wire::Failure> Refusals(PeerId peer) { return {Key('d').Add(peer)}; }
inline Row<wire::Failure> Refusal(PeerId peer, uint64_t entry) {
  return {Refusals(peer).key.Add(entry)};
}

inline Row<state::Outcome> Outcomes(PeerId peer) { return {Key('o').Add(peer)}; }
inline Row<state::Outcome> Outcome(PeerId peer, RequestId request) {
  return {Outcomes(peer).key.Add(request)};
}

}  // namespace rows

// The origin's records, and the source of its ids. Not thread-safe.
//
// Changes gather in memory and are stored together by the next Scan or Sync. A failure of the
// database is final: reads then find nothing, and Sync fails. So callers need not check each call,
// as long as they Sync before they send a message or change the export.
class Catalog {
 public:
  static Result<std::unique_ptr<Catalog>> Open(Database& database, Timestamp now);

  template <typename Record>
  std::optional<Record> Get(const Row<Record>& row) {
    Record record;
    if (!Load(row.key, record)) return std::nullopt;
    return record;
  }

  template <typename Record>
  void Put(const Row<Record>& row, const Record& record) {
    pending_[std::string(row.key)] = record.SerializeAsString();
  }

  template <typename Record>
  void Delete(const Row<Record>& row) {
    pending_[std::string(row.key)] = std::nullopt;
  }

  // Calls `visit(key, record)` for rows under `prefix`, from `from` on, until it returns false.
  template <typename Record, typename Visit>
  void Scan(const Row<Record>& prefix, std::string_view from, const Visit& visit) {
    Record record;
    ScanBytes(prefix.key, from, [&](std::string_view key, std::string_view value) {
      return Parse(value, record) && visit(key, record);
    });
  }
  template <typename Record, typename Visit>
  void ForEach(const Row<Record>& prefix, const Visit& visit) {
    Scan(prefix, prefix.key, [&](std::string_view key, const Record& record) {
      visit(key, record);
      return true;
    });
  }

  // Makes all changes so far durable. Free if there are none.
  Status Sync();

  // Counts as a failure of the database: what is not yet stored never will be.
  void Abandon(Error why) { Note(Fail(std::move(why))); }

  // How far the records have come, as of the last Sync.
  const wire::Mark& mark() const { return mark_; }
  // False if the records have been restored to a time before that mark.
  bool Remembers(const wire::Mark& mark);

  // Bounds the memory of a long run of changes. A crash may keep those up to here.
  void Spill();

  // Counting a history that a restore has lost.
  bool MayHaveIssued(IdPrefix prefix);
  // `after` must be one that it may have issued.
  IdPrefix NewPrefix(IdPrefix after = {});
  IdPrefix run() const { return run_; }  // Differs at each start of the origin.

  // A file id, grant number or version, above all earlier ones.
  template <typename Id>
  Id New() {
    return Id{FirstUnder(run_, mark_.run()) + ++counter_};
  }

 private:
  explicit Catalog(Database& database) : database_(database) {}

  bool Load(std::string_view key, google::protobuf::MessageLite& record);
  bool Parse(std::string_view value, google::protobuf::MessageLite& record);
  void ScanBytes(std::string_view prefix, std::string_view from, const Database::Visitor& visit);
  void Store();
  void Note(Status status);

  Database& database_;
  absl::btree_map<std::string, std::optional<std::string>, std::less<>> pending_;
  bool unsynced_ = false;
  Status health_;
  wire::Mark mark_;
  IdPrefix run_{};
  uint64_t counter_ = 0;
};

}  // namespace nearfs::origin
