// The C half of an operation. See call.go for the other.

#include <rados/librados.h>
#include <stdint.h>
#include <stdlib.h>

// A script is a sequence of steps, each followed by its arguments. A number is
// a uint64_t in the machine's order, at any alignment. A string is its length,
// its bytes and a NUL.
enum step {
	STEP_ASSERT_EXISTS,
	STEP_ASSERT_VERSION, // version
	STEP_CMP_XATTR,      // comparison, name, value
	STEP_CMP_ROW,        // comparison, name, value

	STEP_CREATE,       // exclusive
	STEP_WRITE,        // none: it takes the call's data
	STEP_SET_XATTR,    // name, value
	STEP_REMOVE_XATTR, // name
	STEP_SET_ROWS,     // count, then name and value of each
	STEP_REMOVE_ROWS,  // count, then each name
	STEP_REMOVE,

	STEP_READ,       // offset, length
	STEP_GET_XATTRS, // gives a section
	STEP_GET_ROWS,   // count, then each name; gives a section
	STEP_SCAN,       // limit, after, prefix; gives a section
};

// section is the xattrs or rows that one step asked for.
struct section {
	rados_xattrs_iter_t xattrs;
	rados_omap_iter_t rows;
	unsigned char more;
	int error;
};

// call is one operation. The fields up to completion are its outcome, and may
// be read once its token has come through the pipe.
struct call {
	int result; // negative: an errno
	uint64_t version;
	char *data; // the caller's buffer, or our own
	size_t data_size;
	// For each section: more, a count, then name and value of each entry.
	char *reply;
	size_t reply_size, reply_capacity;

	rados_completion_t completion;
	int pipe, owns_data, read_error;
	uint64_t token;
	size_t section_count;
	struct section sections[];
};

// Both return NULL if nothing was sent. A script starts with the object's name.
// Neither it nor a write's data is used after the return; a read's buffer, which
// may be NULL, is used until the call completes.
struct call *start_write(rados_ioctx_t io, int pipe, uint64_t token, const char *script, size_t script_size,
	const char *data, size_t data_size, int flags);
struct call *start_read(rados_ioctx_t io, int pipe, uint64_t token, const char *script, size_t script_size,
	char *buffer, size_t sections);

void free_call(struct call *call);
