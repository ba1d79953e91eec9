#pragma once

#include "cache/core.h"
#include "nearfs/cache/file_system.h"

// The operations of FileSystem, each as the attempt that its call runs until it is done.
namespace nearfs::cache::op {

template <typename... Values>
using Reply = FileSystem::Reply<Values...>;
using Attempt = Call::Attempt;

// look_ops.cc
Attempt Lookup(Core& core, Name name, Reply<const Entry&> reply);
Attempt GetAttributes(Core& core, FileId file, Reply<const Stat&> reply);
Attempt Identify(Core& core, FileId file, bool up, Reply<const Stat&> reply);
Attempt ReadLink(Core& core, FileId file, Reply<const std::string&> reply);
Attempt MeasureSpace(Core& core, Reply<const wire::Answer::Space&> reply);

// list_ops.cc
Attempt List(Core& core, FileId directory, uint64_t position, FileSystem::Lister lister,
             Reply<> reply);
Attempt ListAndLookUp(Core& core, FileId directory, uint64_t position, FileSystem::Lister lister,
                      Reply<> reply);

// name_ops.cc
Attempt Make(Core& core, Name name, NewFile file, Reply<const Entry&> reply);
Attempt Create(Core& core, Name name, NewFile file, OpenMode open,
               Reply<const Entry&, const Opened&> reply);
Attempt Link(Core& core, FileId file, Name name, Reply<const Entry&> reply);
Attempt Remove(Core& core, Name name, bool directory, Reply<> reply);
Attempt Rename(Core& core, Name from, Name to, RenameMode mode, Reply<bool> reply);

// open_ops.cc
// The reply also gets the node and `directory`, if that is given, both locked.
Attempt Open(Core& core, FileId file, OpenMode mode, FileId directory,
             Reply<Node&, const Node*, const Opened&> reply);
Attempt Read(Core& core, ReadRequest request, Reply<const ReadReply&> reply);
Attempt Sync(Core& core, FileId file, HandleId handle, Reply<> reply);
void Release(Core& core, FileId file, HandleId handle);

// write_ops.cc
Attempt Write(Core& core, const WriteRequest& request, Reply<> reply);

// attribute_ops.cc
Attempt SetAttributes(Core& core, FileId file, AttributeChange change, Reply<const Stat&> reply);

// hole_ops.cc
Attempt Allocate(Core& core, wire::Mutation::Allocate change, HandleId handle, Reply<> reply);
Attempt Seek(Core& core, const SeekRequest& request, Reply<uint64_t> reply);

// xattr_ops.cc
Attempt GetXattrs(Core& core, FileId file, Reply<const Xattrs&> reply);
Attempt SetXattr(Core& core, wire::Mutation::SetXattr change, Reply<> reply);
Attempt SetAcl(Core& core, AclChange change, Reply<> reply);

// lock_ops.cc
Attempt SetLock(Core& core, FileId file, Lock lock, bool wait, Reply<> reply);
Attempt TestLock(Core& core, FileId file, Lock lock, Reply<const std::optional<Lock>&> reply);
// Drops the locks that were taken through an open.
void DropLocks(Core& core, Node& node, HandleId handle);

}  // namespace nearfs::cache::op
