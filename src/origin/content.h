#pragma once

#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/wire.pb.h"
#include "origin/real_file.h"

// The bytes and attributes of real files. These touch no shared state.
namespace nearfs::origin {

// Reads a range, leaving out its holes. EAGAIN if the file ends before the range does.
Result<wire::Answer::Data> ReadContent(int fd, Range range);

// The first holes in the range.
wire::Answer::Holes FindHoles(int fd, Range range);
// Applies a mutation that changes no name; a Write at its offset. Doing so twice does no harm.
// `fd` is the file opened for writing, which only a change of bytes or size needs.
Status ChangeContent(RealFile& file, int fd, const wire::Mutation& mutation);

// The file that such a mutation changes; none for a change of names.
FileId ContentChanged(const wire::Mutation& mutation);

// Whether it may change bytes or size.
bool ChangesBytes(const wire::Mutation& mutation);

}  // namespace nearfs::origin
