/* All cores run this one image, in the RAM of QEMU's "sim" board. */
MEMORY {
    boot (r)     : ORIGIN = 0x60000000, LENGTH = 4    /* the number of cores, from qemu.sh */
    code (rx)    : ORIGIN = 0x60010000, LENGTH = 64K
    shared (rw)  : ORIGIN = 0x60100000, LENGTH = 16K
    private (rw) : ORIGIN = 0x60200000, LENGTH = 64K  /* 16 KiB a core: see start.S */
}

ENTRY(_start)

board_cores = ORIGIN(boot);
board_private_ram = ORIGIN(private);

SECTIONS {
    .text : { *(.literal .literal.* .text .text.* .rodata .rodata.*) } > code
    /* Neither loaded nor zeroed: it holds whatever it held before the reset. */
    .shared (NOLOAD) : { *(.shared) } > shared
    .data : { *(.data .data.* .bss .bss.* COMMON) } > code
}

ASSERT(SIZEOF(.data) == 0, "all cores would share a static variable: mark it BOARD_SHARED, or keep it in private RAM")
