#pragma once

#include <utility>

#include "cache/operations.h"

namespace nearfs::cache {

// The FileSystem of a core: starts each call on the attempt for its operation.
class Front final : public FileSystem {
 public:
  explicit Front(Core& core) : core_(core) {}

  void Lookup(const Call::Ptr& call, Name name, Reply<const Entry&> reply) override {
    call->Start(op::Lookup(core_, std::move(name), std::move(reply)));
  }
  void GetAttributes(const Call::Ptr& call, FileId file, Reply<const Stat&> reply) override {
    call->Start(op::GetAttributes(core_, file, std::move(reply)));
  }
  void Identify(const Call::Ptr& call, FileId file, bool up, Reply<const Stat&> reply) override {
    call->Start(op::Identify(core_, file, up, std::move(reply)));
  }
  void ReadLink(const Call::Ptr& call, FileId file, Reply<const std::string&> reply) override {
    call->Start(op::ReadLink(core_, file, std::move(reply)));
  }
  void List(const Call::Ptr& call, FileId directory, uint64_t position, Lister lister,
            Reply<> reply) override {
    call->Start(op::List(core_, directory, position, std::move(lister), std::move(reply)));
  }
  void ListAndLookUp(const Call::Ptr& call, FileId directory, uint64_t position, Lister lister,
                     Reply<> reply) override {
    call->Start(op::ListAndLookUp(core_, directory, position, std::move(lister), std::move(reply)));
  }
  void MeasureSpace(const Call::Ptr& call, Reply<const wire::Answer::Space&> reply) override {
    call->Start(op::MeasureSpace(core_, std::move(reply)));
  }

  void Make(const Call::Ptr& call, Name name, NewFile file, Reply<const Entry&> reply) override {
    call->Start(op::Make(core_, std::move(name), std::move(file), std::move(reply)));
  }
  void Create(const Call::Ptr& call, Name name, NewFile file, OpenMode open,
              Reply<const Entry&, const Opened&> reply) override {
    call->Start(op::Create(core_, std::move(name), std::move(file), open, std::move(reply)));
  }
  void Link(const Call::Ptr& call, FileId file, Name name, Reply<const Entry&> reply) override {
    call->Start(op::Link(core_, file, std::move(name), std::move(reply)));
  }
  void Remove(const Call::Ptr& call, Name name, bool directory, Reply<> reply) override {
    call->Start(op::Remove(core_, std::move(name), directory, std::move(reply)));
  }
  void Rename(const Call::Ptr& call, Name from, Name to, RenameMode mode,
              Reply<bool> reply) override {
    call->Start(op::Rename(core_, std::move(from), std::move(to), mode, std::move(reply)));
  }
  void SetAttributes(const Call::Ptr& call, FileId file, AttributeChange change,
                     Reply<const Stat&> reply) override {
    call->Start(op::SetAttributes(core_, file, change, std::move(reply)));
  }
  void GetXattrs(const Call::Ptr& call, FileId file, Reply<const Xattrs&> reply) override {
    call->Start(op::GetXattrs(core_, file, std::move(reply)));
  }
  void SetXattr(const Call::Ptr& call, wire::Mutation::SetXattr change, Reply<> reply) override {
    call->Start(op::SetXattr(core_, std::move(change), std::move(reply)));
  }
  void SetAcl(const Call::Ptr& call, AclChange change, Reply<> reply) override {
    call->Start(op::SetAcl(core_, std::move(change), std::move(reply)));
  }

  void Open(const Call::Ptr& call, FileId file, OpenMode mode,
            Reply<const Opened&> reply) override {
    call->Start(op::Open(
        core_, file, mode, kNoFile,
        [reply = std::move(reply)](Node&, const Node*, const Opened& opened) { reply(opened); }));
  }
  void Read(const Call::Ptr& call, const ReadRequest& request,
            Reply<const ReadReply&> reply) override {
    call->Start(op::Read(core_, request, std::move(reply)));
  }
  void Write(const Call::Ptr& call, const WriteRequest& request, Reply<> reply) override {
    call->Start(op::Write(core_, request, std::move(reply)));
  }
  void Allocate(const Call::Ptr& call, wire::Mutation::Allocate change, HandleId handle,
                Reply<> reply) override {
    call->Start(op::Allocate(core_, std::move(change), handle, std::move(reply)));
  }
  void Seek(const Call::Ptr& call, const SeekRequest& request, Reply<uint64_t> reply) override {
    call->Start(op::Seek(core_, request, std::move(reply)));
  }
  void Sync(const Call::Ptr& call, FileId file, HandleId handle, Reply<> reply) override {
    call->Start(op::Sync(core_, file, handle, std::move(reply)));
  }
  void Release(FileId file, HandleId handle) override { op::Release(core_, file, handle); }

  void SetLock(const Call::Ptr& call, FileId file, const Lock& lock, bool wait,
               Reply<> reply) override {
    call->Start(op::SetLock(core_, file, lock, wait, std::move(reply)));
  }
  void TestLock(const Call::Ptr& call, FileId file, const Lock& lock,
                Reply<const std::optional<Lock>&> reply) override {
    call->Start(op::TestLock(core_, file, lock, std::move(reply)));
  }

 private:
  Core& core_;
};

}  // namespace nearfs::cache
